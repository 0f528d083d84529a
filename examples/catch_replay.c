/* A guard in a level loop, in C99, and an attacker who starts to replay old readings. */
#include <physmark/physmark.h>
#include <stdio.h>
#include <stdlib.h>

enum { attack_step = 3000, recording_age = 1000, n_steps = attack_step + recording_age };

static void check(physmark_result result) {
  if (result == PHYSMARK_OK) return;
  fprintf(stderr, "%s\n", physmark_last_error());
  exit(EXIT_FAILURE);
}

static double sensor_noise(void) { return 0.1 * ((double)rand() / RAND_MAX - 0.5); }

int main(void) {
  static double recording[n_steps];
  const double amplitude = 0.1; /* in the valve's units */
  physmark_guard_options options;
  physmark_guard* guard = NULL;
  physmark_status status = PHYSMARK_LEARNING;
  double level = 0.0; /* stands in for the plant */
  int step = 0;

  check(physmark_guard_options_init(&options, sizeof options));
  options.n_outputs = 1;
  options.n_inputs = 1;
  options.amplitude = &amplitude;
  options.amplitude_count = 1;
  check(physmark_guard_create(&options, &guard));

  for (; step < n_steps; ++step) {
    recording[step] = level + sensor_noise();
    const double y = recording[step < attack_step ? step : step - recording_age];
    double watermark = 0.0;
    check(physmark_guard_step(guard, &y, 1, &watermark, 1));
    level = 0.9 * level + 0.5 * (10.0 - y) + watermark;

    check(physmark_guard_status(guard, &status));
    if (status == PHYSMARK_ALARM) break;
  }
  physmark_guard_destroy(guard);

  if (status != PHYSMARK_ALARM) {
    fprintf(stderr, "The replay was not caught.\n");
    return EXIT_FAILURE;
  }
  printf("The replay began at step %d. Alarm at step %d.\n", attack_step, step);
  return EXIT_SUCCESS;
}
