/* What a program with no operating system adds to physmark.h, in C99. Only the bare-metal library
 * has these functions. It has no `save` or `load`, which need files. */
#ifndef PHYSMARK_BARE_METAL_H
#define PHYSMARK_BARE_METAL_H

#include "physmark/physmark.h"

/* NOLINTBEGIN(modernize-use-using,readability-identifier-naming): this is C */
#ifdef __cplusplus
extern "C" {
#endif

/* Fills `bytes` with `size` unpredictable ones, as from a hardware generator. Returns 0 if it did.
 */
typedef int (*physmark_entropy_source)(void* context, unsigned char* bytes, size_t size);

/* Sets where the watermark's secret key comes from; NULL for nowhere, as at the start. With no
 * source and no seed, nothing can be created or loaded. A step never calls the source. */
void physmark_set_entropy_source(physmark_entropy_source source, void* context);

/* The bytes of heap that `create` will keep for these options, with malloc's own headers. It builds
 * the object, weighs it and frees it, so it fails with PHYSMARK_ERROR_MEMORY where `create` would.
 * It needs no entropy. Nothing else may use the heap meanwhile. */
physmark_result physmark_guard_memory_needed(const physmark_guard_options* options, size_t* size);
physmark_result physmark_learner_memory_needed(const physmark_learner_options* options,
                                               size_t* size);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-use-using,readability-identifier-naming) */

#endif
