/* resume guard|learner LIVE_STEPS: loads the file `checkpoint`, and goes on in the loop of
 * tests/support/small_loop.py with the file `noise`. After LIVE_STEPS the echo ends. It writes the
 * files `watermarks` and `checkpoint`. */
#include <physmark/bare_metal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static unsigned char checkpoint[1 << 20];

static void check(physmark_result result) {
  if (result == PHYSMARK_OK) return;
  printf("%s\n", physmark_last_error());
  exit(EXIT_FAILURE);
}

static FILE* opened(const char* name, const char* mode) {
  FILE* file = fopen(name, mode);
  if (file == NULL) exit(EXIT_FAILURE);
  return file;
}

static int read_entropy(void* file, unsigned char* bytes, size_t size) {
  return fread(bytes, 1, size, (FILE*)file) != size;
}

int main(int argc, char** argv) {
  if (argc != 3) return EXIT_FAILURE;
  const long live_steps = strtol(argv[2], NULL, 10);
  physmark_set_entropy_source(read_entropy, opened("entropy", "rb"));

  size_t size = fread(checkpoint, 1, sizeof checkpoint, opened("checkpoint", "rb"));
  physmark_guard* guard = NULL;
  physmark_learner* learner = NULL;
  check(strcmp(argv[1], "guard") == 0 ? physmark_guard_load_from(checkpoint, size, &guard)
                                      : physmark_learner_load_from(checkpoint, size, &learner));

  FILE* noises = opened("noise", "rb");
  FILE* watermarks = opened("watermarks", "wb");
  double y[3] = {0, 0, 0}, noise[3], watermark[2];
  for (long step = 0; fread(noise, sizeof noise, 1, noises) == 1; ++step) {
    check(guard != NULL ? physmark_guard_step(guard, y, 3, watermark, 2)
                        : physmark_learner_step(learner, y, 3, watermark, 2));
    fwrite(watermark, sizeof watermark, 1, watermarks);
    for (int i = 0; i < 3; ++i) {
      y[i] = 0.5 * y[i] + (i < 2 && step < live_steps ? watermark[i] : 0) + noise[i];
    }
  }

  check(guard != NULL ? physmark_guard_save_to(guard, checkpoint, sizeof checkpoint, &size)
                      : physmark_learner_save_to(learner, checkpoint, sizeof checkpoint, &size));
  return fwrite(checkpoint, 1, size, opened("checkpoint", "wb")) != size; /* exit flushes them */
}
