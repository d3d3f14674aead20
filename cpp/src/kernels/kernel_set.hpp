// Every kernel, for a file that has defined Four and its operations for one instruction set.

#ifdef __FAST_MATH__
#error "lmpcore needs infinities and exact rounding; build it without -ffast-math"
#endif

#include "kernels/block_kernels.hpp"
#include "kernels/network_kernels.hpp"
#include "kernels/pair_kernels.hpp"
#include "kernels/panel_kernels.hpp"
#include "kernels/short_line_kernels.hpp"
#include "kernels/vector_kernels.hpp"

constexpr Kernels kernel_set(const char* name) {
  return {name,
          forward_panel,
          backward_panel,
          multiply_panel,
          unload_panel,
          spread_panel,
          combine_rows,
          factorise_blocks,
          forward_blocks,
          backward_blocks,
          forward_path,
          factorise_pairs,
          solve_pairs,
          subtract_lower_product,
          interleave,
          separate,
          find_powers,
          find_price_gradient,
          set_mutual_blocks,
          finish_direction,
          add_columns,
          dot_columns,
          subtract_outer,
          largest_size};
}
