/* A firmware that prints nothing. Its size is the flash that a guard takes, with the C and C++
 * runtimes. */
#include <physmark/bare_metal.h>

#include "hardware.h"

int main(void) {
  const double amplitude = 0.5;
  physmark_guard_options options;
  physmark_guard_options_init(&options, sizeof options);
  options.n_outputs = options.n_inputs = options.amplitude_count = 1;
  options.amplitude = &amplitude;
  physmark_set_entropy_source(read_entropy, NULL);

  physmark_guard* guard = NULL;
  if (physmark_guard_create(&options, &guard) != PHYSMARK_OK) message = physmark_last_error();
  for (;;) {
    const double reading = sensor;
    double watermark = 0;
    physmark_status status = PHYSMARK_LEARNING;
    physmark_guard_step(guard, &reading, 1, &watermark, 1);
    physmark_guard_status(guard, &status);
    actuator = watermark;
    if (status == PHYSMARK_ALARM) physmark_guard_acknowledge(guard);
  }
}
