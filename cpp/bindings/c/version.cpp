#include "physmark/physmark.h"

const char* physmark_version() { return PHYSMARK_VERSION; }
