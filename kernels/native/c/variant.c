// One build of every kernel. GS_VARIANT names it, and GS_AVX2, GS_AVX512, GS_NEON or GS_FLOAT64
// shapes it.

#include "commands/attention.c"
#include "commands/elementwise.c"
#include "commands/layout.c"
#include "commands/lines.c"
#include "commands/products.c"
#include "commands/recurrent.c"
#include "commands/reductions.c"
#include "commands/updates.c"

static const gs_command_type commands[] = {
    {"map", read_map},
    {"integerMap", read_integer_map},
    {"cast", read_cast},
    {"random", read_random},
    {"copy", read_copy},
    {"index", read_index},
    {"matmul", read_matmul},
    {"packedLinear", read_packed_linear},
    {"conv", read_conv},
    {"int8Linear", read_int8_linear},
    {"int8Conv", read_int8_conv},
    {"convGradInput", read_conv_grad_input},
    {"convGradWeight", read_conv_grad_weight},
    {"maxPool", read_max_pool},
    {"avgPool", read_avg_pool},
    {"reduce", read_reduce},
    {"argExtreme", read_arg_extreme},
    {"scan", read_scan},
    {"argsort", read_argsort},
    {"delay", read_delay},
    {"softmax", read_softmax},
    {"crossEntropy", read_cross_entropy},
    {"attention", read_attention},
    {"recurrent", read_recurrent},
    {"recurrentGrad", read_recurrent_grad},
    {"batchNorm", read_batch_norm},
    {"batchNormGrad", read_batch_norm_grad},
    {"rowNorm", read_row_norm},
    {"rowNormGrad", read_row_norm_grad},
    {"groupNorm", read_group_norm},
    {"sgd", read_sgd},
    {"adam", read_adam},
};

static const char *const function_names[] = {
#define X(name, formula) #name,
    FUNCTIONS(X)
#undef X
};

#define JOIN(a, b) a##b
#define VARIANT_NAMED(name) JOIN(gs_variant_, name)

const gs_variant VARIANT_NAMED(GS_VARIANT) = {commands, sizeof commands / sizeof *commands,
                                              function_names, FUNCTION_COUNT};
