// The register tiles of a convolution: a strip of filters times staged pixels, one in each lane.
#pragma once

#include "../tile.c"

// A tile fetches this far ahead with each step, which is about what memory can deliver meanwhile.
#define BYTES_PER_STEP (PANEL >= 64 ? 32 : 16)

// The fetches of the next `steps` steps: the first is at `at`, and each is `advance` further.
typedef struct {
  uintptr_t at, advance;
  gs_int steps;
} fetches;

// Takes at most `steps` from a row of `ahead`. With nothing left they stay at `idle`.
INLINE fetches take_fetches(lookahead *ahead, gs_int steps, const void *idle) {
  region *r = &ahead->regions[ahead->regions[0].rows <= 0];
  if (r->rows <= 0) return (fetches){(uintptr_t)idle, 0, steps};
  const fetches taken = {r->start + (uintptr_t)r->done, BYTES_PER_STEP,
                         least(steps, 1 + (r->length - r->done) / BYTES_PER_STEP)};
  r->done += taken.steps * BYTES_PER_STEP;
  if (r->done > r->length) r->start += (uintptr_t)r->step, r->rows--, r->done = 0;
  return taken;
}

// Starts to claim `count` reals. A line that another core holds would otherwise be fetched as
// shared, and claimed again by the store.
INLINE void prefetch_for_writing(const real *array, gs_int offset, gs_int count) {
  const uintptr_t start = (uintptr_t)array + (uintptr_t)real_bytes(offset);
  for (gs_int i = 0; i < real_bytes(count); i += GS_CACHE_LINE) {
    __builtin_prefetch((const void *)(start + (uintptr_t)i), 1);
  }
}

// Up to TILE_ROWS rows of y = filters times staged pixels. Whole vectors of those must be readable.
typedef struct {
  gs_int rows, pixels, depth;
  const real *filters;
  gs_int filter_step;
  const real *staged;
  const gs_int *offsets; // Of the pixels that each element of a filter multiplies.
  real *y;
  gs_int y_row;
  // The addend is laid out as `y` is, and may be `y`. Either may be NULL.
  const real *bias, *addend;
  bool relu;
  lookahead *ahead;
} filter_strip;

// The compiler unrolls this for each constant `rows` and `vectors`, keeping the sums in registers.
INLINE void filter_tile(const filter_strip *s, gs_int first, const int rows, const int vectors) {
  const gs_int depth = s->depth, y_row = s->y_row, *const offsets = s->offsets;
  const real *staged = s->staged + first, *filters[TILE_ROWS];
  OPAQUE(staged);
  vec sums[TILE_ROWS][TILE_VECTORS];
  UNROLL for (int r = 0; r < rows; r++) {
    filters[r] = s->filters + r * s->filter_step;
    UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_zero();
    prefetch_for_writing(s->y, r * y_row + first + LANES - 1, vectors * LANES);
    if (s->addend && s->addend != s->y)
      prefetch_reals(s->addend, r * y_row + first + LANES - 1, vectors * LANES);
  }
  for (gs_int k = 0; k < depth;) {
    fetches next = take_fetches(s->ahead, depth - k, offsets);
    for (const gs_int end = k + next.steps; k < end; k++, next.at += next.advance) {
      OPAQUE(k); // Otherwise each row gets a pointer of its own to advance.
      __builtin_prefetch((const void *)next.at, 0, 2);
      vec pixels[TILE_VECTORS];
      UNROLL for (int v = 0; v < vectors; v++) pixels[v] = v_load(staged + offsets[k] + v * LANES);
      UNROLL for (int r = 0; r < rows; r++) {
        const vec weight = v_set(filters[r][k]);
        UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = v_fma(weight, pixels[v], sums[r][v]);
      }
    }
  }

  real *const y = s->y + first;
  const gs_int last = s->pixels - first - (vectors - 1) * LANES;
#define EACH_SUM(statement)                                                                        \
  UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) {                 \
    __attribute__((unused)) const gs_int n = v == vectors - 1 ? last : LANES;                      \
    __attribute__((unused)) const gs_int at = r * y_row + v * LANES;                               \
    statement;                                                                                     \
  }
  if (s->bias) EACH_SUM(sums[r][v] = v_add(sums[r][v], v_set(s->bias[r])))
  if (s->addend) EACH_SUM(sums[r][v] = v_add(sums[r][v], v_load_n(s->addend + first + at, n)))
  if (s->relu) EACH_SUM(sums[r][v] = v_relu(sums[r][v]))
  EACH_SUM(v_store_n(y + at, sums[r][v], n))
#undef EACH_SUM
}

// Covers the first `vectors` of the pixels. The last two tiles share what is left, since a narrow
// one wastes loads.
INLINE void filter_tiles(const filter_strip *s, gs_int vectors, const int rows) {
  for (gs_int done = 0, width; done < vectors; done += width) {
    const gs_int left = vectors - done;
    width = left == TILE_VECTORS + 1 ? (left + 1) / 2 : least(left, TILE_VECTORS);
    if (width == TILE_VECTORS) {
      filter_tile(s, done * LANES, rows, TILE_VECTORS);
    } else if (TILE_VECTORS > 3 && width == 3) {
      filter_tile(s, done * LANES, rows, least(3, TILE_VECTORS));
    } else if (TILE_VECTORS > 2 && width == 2) {
      filter_tile(s, done * LANES, rows, 2);
    } else {
      filter_tile(s, done * LANES, rows, 1);
    }
  }
}

#define FILTER_TILES(rows)                                                                         \
  static void filter_tiles_##rows(const filter_strip *s, gs_int vectors) {                         \
    filter_tiles(s, vectors, rows);                                                                \
  }

// clang-format off
FILTER_TILES(1) FILTER_TILES(2) FILTER_TILES(3) FILTER_TILES(4) FILTER_TILES(5) FILTER_TILES(6)

static void (*const filter_tilers[TILE_ROWS])(const filter_strip *, gs_int) = {
  filter_tiles_1, filter_tiles_2, filter_tiles_3, filter_tiles_4, filter_tiles_5, filter_tiles_6,
};
// clang-format on

// Pixels that would leave most of a last vector empty, as the 49th of a 7x7 plane does, go one at a
// time instead, with the lanes along the filters.
INLINE gs_int count_strays(gs_int pixels, gs_int depth) {
  return pixels % LANES <= max_strays(depth, LANES) ? pixels % LANES : 0;
}

// `window` holds the staged values of that pixel, side by side.
static void filter_stray(const filter_strip *s, gs_int pixel, const real *window) {
  const real *filters[TILE_ROWS];
  vec sums[TILE_ROWS];
  UNROLL for (int r = 0; r < TILE_ROWS; r++) {
    filters[r] = s->filters + least(r, s->rows - 1) * s->filter_step;
    sums[r] = v_zero();
  }
  for (gs_int k = 0, n = s->depth; n > 0; k += LANES, n -= LANES) {
    const vec values = v_load_n(window + k, n);
    UNROLL for (int r = 0; r < TILE_ROWS; r++) {
      sums[r] = v_fma(v_load_n(filters[r] + k, n), values, sums[r]);
    }
  }
  UNROLL for (int r = 0; r < TILE_ROWS; r++) {
    if (r >= s->rows) break;
    const gs_int at = r * s->y_row + pixel;
    const real sum =
        v_sum_lanes(sums[r]) + (s->bias ? s->bias[r] : 0) + (s->addend ? s->addend[at] : 0);
    s->y[at] = s->relu && sum < 0 ? 0 : sum;
  }
}

// The windows of the last `strays` pixels are `window_step` apart.
static void filter_pixels(const filter_strip *s, gs_int strays, const real *windows,
                          gs_int window_step) {
  filter_tilers[s->rows - 1](s, ceil_div(s->pixels - strays, LANES));
  for (gs_int i = 0; i < strays; i++)
    filter_stray(s, s->pixels - strays + i, windows + i * window_step);
}
