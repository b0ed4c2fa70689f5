// One build of every kernel. GS_VARIANT names it, and GS_AVX2, GS_AVX512, GS_NEON or GS_FLOAT64
// shapes it.

#include "generated/readers.h"

static const char *const function_names[] = {
#define X(name, formula) #name,
    FUNCTIONS(X)
#undef X
};

#define JOIN(a, b) a##b
#define VARIANT_NAMED(name) JOIN(gs_variant_, name)

const gs_variant VARIANT_NAMED(GS_VARIANT) = {commands, sizeof commands / sizeof *commands,
                                              function_names, FUNCTION_COUNT};
