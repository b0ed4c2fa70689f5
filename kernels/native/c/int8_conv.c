// A convolution with int8 weights. Lanes run along a row of outputs, and each holds two channels.
//
// A sample is first quantized into padded planes. Each row of those is stored once for each phase
// of the stride, so that every tap finds its pixels side by side.
#pragma once

#include "correlation.h"
#include "int8.h"

#define INT8_VECTORS 2

// With one group.
typedef struct {
  gs_conv_shape shape;
  gs_int8_operands operands;
} gs_int8_conv;

typedef struct {
  const gs_int8_conv *c;
  gs_int pairs, height, width, depth; // Of the planes, and the pairs of products in a sum.
  gs_int sample;
  const gs_int *offsets;
  int32_t *planes;
} int8_conv_job;

static void quantize_planes(const void *data, gs_int begin, gs_int end, void *scratch) {
  const int8_conv_job *job = data;
  const gs_int8_operands o = job->c->operands;
  const gs_axis y = job->c->shape.y, x = job->c->shape.x;
  const gs_int channels = job->c->shape.in_channels, area = y.input * x.input;
  (void)scratch;
  for (gs_int item = begin; item < end; item++) {
    const gs_int channel = 2 * (item / job->height), row = item % job->height - y.pad;
    int32_t *to = job->planes + item * x.stride * job->width;
    memset(to, 0, (size_t)(x.stride * job->width) * sizeof(int32_t));
    if (row < 0 || row >= y.input) continue;
    const real *low = o.x + (job->sample * channels + channel) * area + row * x.input;
    for (gs_int left = -x.pad; left < x.stride - x.pad; left++, to += job->width) {
      const gs_int last = least(first_reaching(x.input, left, x.stride), job->width - LANES);
      for (gs_int j = first_reaching(0, left, x.stride); j < last; j += LANES) {
        const real *from = low + left + j * x.stride;
        const vec high =
            channel + 1 < channels ? v_load_strided(from + area, x.stride, last - j) : v_zero();
        i_store(to + j, i_pairs(levels_of(&o, v_load_strided(from, x.stride, last - j)),
                                levels_of(&o, high)));
      }
    }
  }
}

// Gives `[depth, INT8_FILTERS]` pairs. Filters past the last repeat it.
static void pair_filters(const int8_conv_job *job, gs_int first, int32_t *pairs) {
  const gs_conv_shape *s = &job->c->shape;
  const gs_int taps = s->y.taps * s->x.taps;
  for (gs_int f = 0; f < INT8_FILTERS; f++) {
    const int8_t *weight =
        job->c->operands.weight + least(first + f, s->out_channels - 1) * s->in_channels * taps;
    int32_t *to = pairs + f;
    for (gs_int channel = 0; channel < s->in_channels; channel += 2, weight += 2 * taps) {
      const gs_int other = channel + 1 < s->in_channels ? taps : 0;
      for (gs_int tap = 0; tap < taps; tap++, to += INT8_FILTERS)
        *to = weight[tap + other] * 65536 + (uint16_t)weight[tap];
    }
  }
}

// An item is INT8_FILTERS output planes. The vectors of a tile may be in different rows.
static void convolve_int8(const void *data, gs_int begin, gs_int end, void *scratch) {
  const int8_conv_job *job = data;
  const gs_int8_operands *o = &job->c->operands;
  const gs_axis y = job->c->shape.y, x = job->c->shape.x;
  const gs_int filters = job->c->shape.out_channels, area = y.output * x.output;
  const gs_int row_step = y.stride * x.stride * job->width, depth = job->depth;
  const gs_int *offsets = job->offsets;
  int32_t *pairs = scratch;
  for (gs_int first = begin * INT8_FILTERS; first < end * INT8_FILTERS; first += INT8_FILTERS) {
    const gs_int count = least(INT8_FILTERS, filters - first);
    const gs_int start = (job->sample * filters + first) * area;
    real units[INT8_FILTERS], biases[INT8_FILTERS];
    for (gs_int f = 0; f < count; f++)
      units[f] = unit_of(o, first + f), biases[f] = bias_of(o, first + f);
    pair_filters(job, first, pairs);

    for (gs_int row = 0, column = 0; row < y.output;) {
      const int32_t *from[INT8_VECTORS];
      gs_int to[INT8_VECTORS], room[INT8_VECTORS];
      ivec sums[INT8_FILTERS][INT8_VECTORS];
      UNROLL for (int v = 0; v < INT8_VECTORS; v++) {
        from[v] = job->planes + least(row, y.output - 1) * row_step + column;
        to[v] = start + row * x.output + column;
        room[v] = row < y.output ? x.output - column : 0;
        if ((column += LANES) >= x.output) column = 0, row++;
        UNROLL for (int f = 0; f < INT8_FILTERS; f++) sums[f][v] = i_set(0);
      }
      for (gs_int k = 0; k < depth; k++) {
        UNROLL for (int f = 0; f < INT8_FILTERS; f++) {
          const ivec factors = i_set(pairs[k * INT8_FILTERS + f]);
          UNROLL for (int v = 0; v < INT8_VECTORS; v++) sums[f][v] =
              i_dot(sums[f][v], factors, i_load(from[v] + offsets[k]));
        }
      }
      UNROLL for (int v = 0; v < INT8_VECTORS; v++) UNROLL for (int f = 0; f < INT8_FILTERS; f++) {
        if (f >= count || room[v] == 0) continue;
        const vec value = v_add(v_mul(i_to_reals(sums[f][v]), v_set(units[f])), v_set(biases[f]));
        // A whole vector is quicker to store, and the next row then writes over what is too much.
        v_store_n(o->y + to[v] + f * area, value, start + area - to[v]);
      }
    }
    finish_run(&o->epilogue, o->y, start, count * area);
  }
}

static gs_status gs_run_int8_conv(gs_context *context, const gs_int8_conv *given) {
  const gs_int8_conv c = {simplify_shape(given->shape), given->operands};
  const gs_axis y = c.shape.y, x = c.shape.x;
  int8_conv_job job = {.c = &c, .pairs = ceil_div(c.shape.in_channels, 2)};
  job.height = int8_plane_height(y.output, y.taps, y.stride, y.dilation);
  job.width = int8_plane_width(x.output, x.taps, x.stride, x.dilation, LANES);
  job.depth = job.pairs * y.taps * x.taps;
  if ((double)job.pairs * (double)job.height * (double)x.stride * (double)job.width > 0x1p40)
    return GS_NO_MEMORY;
  const gs_int row = x.stride * job.width, words = job.pairs * job.height * row;
  gs_int *offsets =
      context->reserve(context, int8_plane_bytes(job.depth, words), int8_filter_bytes(job.depth));
  if (!offsets) return GS_NO_MEMORY;
  job.offsets = offsets;
  job.planes = (int32_t *)(offsets + job.depth);
  for (gs_int k = 0; k < job.depth; k++) {
    const gs_int taps = y.taps * x.taps, across = k % x.taps * x.dilation;
    offsets[k] = k >= taps ? offsets[k - taps] + job.height * row
                           : k / x.taps * y.dilation * row + across % x.stride * job.width +
                                 across / x.stride;
  }
  const double cycles =
      (double)(y.output * ceil_div(x.output, LANES)) * (double)(3 * job.depth + 8);
  for (job.sample = 0; job.sample < c.shape.batch; job.sample++) {
    for_range(context, quantize_planes, &job, job.pairs * job.height, 12.0 * (double)row / LANES);
    for_range(context, convolve_int8, &job, ceil_div(c.shape.out_channels, INT8_FILTERS), cycles);
  }
  return GS_OK;
}
