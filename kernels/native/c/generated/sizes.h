// Written by `node scripts/generate-commands.js`. Do not edit.
#pragma once
#define TILE_ROWS 6
#define BLOCK_DEPTH 384
#define BAND_ROWS 144
#define SLAB_COLUMNS 512
#define WIDEST_PANEL 64
#define QUERY_BLOCK 64
#define KEY_RUN 96
#define INT8_FILTERS 4
INLINE gs_int block_columns(gs_int depth) { return WIDEST_PANEL * least(4, greatest(1, floor_div(BLOCK_DEPTH, greatest(depth, 1)))); }
INLINE gs_int band_scratch(gs_int rows, gs_int depth) { return round_up(least(depth, BLOCK_DEPTH) * round_up(least(rows, BAND_ROWS), TILE_ROWS), 16); }
INLINE gs_int product_scratch(gs_int rows, gs_int columns, gs_int depth, gs_int panel) {
  const gs_int slab = least(depth, BLOCK_DEPTH) * round_up(least(columns, SLAB_COLUMNS), panel);
  const gs_int kept = rows > BAND_ROWS ? slab : least(slab, WIDEST_PANEL * BLOCK_DEPTH);
  return band_scratch(rows, depth) + round_up(kept, 16);
}
INLINE bool is_thin(gs_int rows, gs_int columns) { return least(rows, columns) <= 3; }
INLINE bool is_long_sum(gs_int depth, gs_int lanes) { return depth >= 2 * lanes; }
INLINE gs_int conv_table_bytes(gs_int taps, gs_int phases) { return 8 * (2 * taps + phases + 1); }
INLINE gs_int packed_filters(gs_int filters, gs_int taps) { return least(round_up(ceil_div(48, taps), TILE_ROWS), filters); }
INLINE gs_int max_strays(gs_int depth, gs_int lanes) { return depth >= 8 * lanes ? floor_div(5 * lanes, 16) : 0; }
INLINE gs_int int8_row_bytes(gs_int depth, gs_int lanes) { return 2 * round_up(depth, 2 * lanes); }
INLINE gs_int int8_plane_height(gs_int output, gs_int taps, gs_int stride, gs_int gap) { return (output - 1) * stride + (taps - 1) * gap + 1; }
INLINE gs_int int8_plane_width(gs_int output, gs_int taps, gs_int stride, gs_int gap, gs_int lanes) { return output + floor_div((taps - 1) * gap, stride) + lanes; }
INLINE gs_int int8_plane_bytes(gs_int depth, gs_int pairs) { return 8 * depth + 4 * pairs; }
INLINE gs_int int8_filter_bytes(gs_int depth) { return 4 * INT8_FILTERS * depth; }
INLINE gs_int avg_pool_scratch(gs_int width, gs_int lanes) { return width + lanes; }
INLINE gs_int sort_capacity(gs_int length, gs_int count) { return least(length, 2 * count + 32); }
INLINE gs_int sort_bytes(gs_int length, gs_int count) { return 2 * 16 * sort_capacity(length, count); }
INLINE gs_int norm_partials(gs_int parts, gs_int length) { return 2 * greatest(parts - 1, 0) * length; }
INLINE gs_int row_norm_parts(gs_int rows, gs_int threads) { return round_up(ceil_div(rows + 1, 1024), threads); }
INLINE gs_int row_norm_scratch(gs_int length) { return 2 * length; }
INLINE gs_int query_block_size(gs_int queries, gs_int keys, bool causal, gs_int lanes) {
  if (4 * queries <= lanes) return 1;
  return least(round_up(queries, lanes), floor_div(QUERY_BLOCK, causal && keys <= 256 ? 2 : 1));
}
INLINE gs_int score_reals(gs_int keys, gs_int block) { return round_up(keys * block, 16); }
INLINE gs_int packed_token_reals(gs_int keys, gs_int width, gs_int block, gs_int lanes) {
  const gs_int padded = round_up(width, lanes);
  return block > 1 || padded > width ? round_up(keys * padded, 16) : 0;
}
INLINE gs_int packed_query_reals(gs_int block, gs_int depth, gs_int value_depth) { return block * round_up(greatest(depth, value_depth), 16); }
INLINE gs_int attention_reals(gs_int keys, gs_int block, gs_int depth, gs_int value_depth, gs_int arrays, gs_int lanes) {
  const gs_int k = packed_token_reals(keys, depth, block, lanes);
  const gs_int v = packed_token_reals(keys, value_depth, block, lanes);
  return k + v + packed_query_reals(block, depth, value_depth) + arrays * score_reals(keys, block);
}
INLINE gs_int key_range_bytes(gs_int queries, gs_int block, bool mask) { return mask && block > 1 ? 4 * 8 * ceil_div(queries, block) : 0; }
INLINE gs_int recurrent_panels(gs_int gates, gs_int size, gs_int panel) { return gates * size * round_up(size, panel); }
INLINE gs_int recurrent_scratch(gs_int gates, gs_int panel) { return TILE_ROWS * gates * panel; }
