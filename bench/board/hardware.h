/* Stand-ins for a board's hardware, so that the compiler can leave nothing out. */
#ifndef PHYSMARK_BENCH_HARDWARE_H
#define PHYSMARK_BENCH_HARDWARE_H

#include <stddef.h>

static volatile double sensor, actuator;
static volatile unsigned char generator;
static const char* volatile message;

static int read_entropy(void* context, unsigned char* bytes, size_t size) {
  (void)context;
  for (size_t i = 0; i < size; ++i) bytes[i] = generator;
  return 0;
}

#endif
