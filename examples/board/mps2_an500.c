/* Starts a program on Arm's MPS2 board with a Cortex-M7, and gives it a heap. */
#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,performance-no-int-to-ptr):
 * newlib's names, and the processor's addresses */

/* From mps2_an500.ld. */
extern char data_start[], data_end[], data_in_flash[], end[], heap_end[], __stack[];

/* newlib's start, which clears the variables, runs the constructors and calls main. */
void _start(void);

void reset(void) {
  volatile uint32_t* const coprocessor_access = (uint32_t*)0xE000ED88;
  *coprocessor_access |= 0xFU << 20U; /* switches the FPU on */
  __asm__ volatile("dsb\n isb" ::: "memory");
  memcpy(data_start, data_in_flash, (size_t)(data_end - data_start));
  _start();
}

static void fault(void) { _Exit(EXIT_FAILURE); }

__attribute__((section(".vectors"), used)) static const struct {
  char* stack;
  void (*handlers[3])(void);
} vectors = {__stack, {reset, fault, fault}};

/* malloc grows the heap with this. It must refuse to pass the end, or too little memory goes
 * unnoticed. */
void* _sbrk(ptrdiff_t increase) {
  static char* top = end;
  if (increase > heap_end - top) {
    errno = ENOMEM;
    return (void*)-1;
  }
  top += increase;
  return top - increase;
}

/* NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,performance-no-int-to-ptr)
 */
