// One interval's part of the Newton system, with its variables eliminated:
//
//   [ H + G' D G    J'                      ] [ state step      ]
//   [ J             -E inverse(h) E' - 1/d  ] [ multiplier step ]
//
// The multipliers are the prices and those of the interval's narrow rows, E is the variables' terms in both,
// and h is their own curvature and weight. G and D are the gradients and weights of the condensed limits, and
// d the weights of the rows. There is one 4 x 4 block for each bus and branch, and one for the rows of a
// unit.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "lmpcore/algebra/block_ldl.hpp"
#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/dispatch/network_blocks.hpp"
#include "lmpcore/dispatch/program.hpp"

namespace lmpcore {

// Keeps a row that depends on others from being singular: an absolute part, and a share of its diagonal.
inline constexpr double kDualRegularisation = 1e-13, kDiagonalShare = 2e-14;

// The gradient of one quantity in one interval.
struct SparseGradient {
  std::vector<std::pair<int, double>> outputs;  // by rising variable
  std::vector<std::pair<int, Slope<double>>> branches;
  int magnitude = -1;
};

// A gradient after the forward half of a solve.
struct HalfSolved {
  std::vector<std::pair<int, double>> outputs;
  BlockLDL::Path path;
};

class IntervalSystem {
 public:
  // Takes these rows as its own. The ordering stays if the pattern has, or else is copied from `similar`.
  void prepare(const Program& program, int t, std::vector<int> rows, const IntervalSystem* similar);

  // The two parts of a factorisation. `weights` and `net` are by quantity, and `condensed` has the monitored
  // limits' weights that it is to take. The second returns by how many the negative eigenvalues exceed those
  // of a convex problem, or nothing if it is singular.
  void weigh_outputs(const Program& program, const Vector& weights, double least, double correction);
  std::optional<int> factorise(const Program& program, const Vector& weights, const Vector& condensed,
                               const Vector& net, double curvature);

  // By variable: inverse(h), which is zero if it is fixed, and a bound on its own Schur entry.
  const Vector& inverse_hessian() const { return inverse_hessian_; }
  const Vector& schur_bounds() const { return schur_bounds_; }

  void half_solve(const SparseGradient& gradient, HalfSolved& out);
  void half_solve_row(int row, double scale, HalfSolved& out);  // for one of its own rows

  // a' inverse(M) b, with M this system before the variables are eliminated.
  double schur_entry(const HalfSolved& a, const HalfSolved& b) const;

  // Every such entry, in the lower triangle of a padded matrix.
  void schur_entries(const HalfSolved* gradients, int count, Matrix& out) const;

  // A solve has three parts. The first takes the two gradients below, a share of the balances' mismatch and
  // the rows' right sides. The border then reads each of its rows' changes and applies their multipliers.
  Vector state_gradient, output_gradient;
  void start_solve(VectorView mismatch, double share, const Vector& row_rhs);
  double change(const HalfSolved& row) const;
  void apply(const HalfSolved& row, double multiplier);
  void finish_solve(Eigen::Ref<Vector> state, Eigen::Ref<Vector> outputs, Eigen::Ref<Vector> prices,
                    Vector& row_multipliers);

  // The state that drives the least current through the branches, near the middle of the voltage band.
  Vector resting_state();

 private:
  void order(std::vector<std::pair<int, int>> edges, int node_count, const IntervalSystem* similar);
  void assemble_outputs();
  void add_curvature(int branch, const Curvature& h);
  int index_of(int entry) const { return 4 * ldl_.slot(entry / 4) + entry % 4; }
  int price_entry(int balance) const;

  // Calls visit(larger, smaller) for each pair of a variable's entries, and for each with itself.
  template <class Visit>
  void each_pair(int j, Visit visit) const {
    for (int p = terms_.start[j]; p < terms_.start[j + 1]; ++p) {
      for (int q = terms_.start[j]; q <= p; ++q)
        visit(std::max(term_entries_[p], term_entries_[q]), std::min(term_entries_[p], term_entries_[q]));
    }
  }

  int t_ = 0, node_count_ = 0;
  Equations equations_ = Equations::kAc;  // of the blocks
  std::shared_ptr<const AcGrid> grid_;
  std::shared_ptr<const Network> ordered_for_;
  std::vector<std::pair<int, int>> edges_;  // beyond the branches
  std::vector<int> rows_, row_entries_;     // an entry is four times a node, plus a place in it
  BlockLDL ldl_;
  std::shared_ptr<const NetworkBlocks> network_blocks_;
  // The bus of each island that is eliminated last. Its angle is fixed in place of the reference's: a fixed
  // angle leaves two balances to one magnitude, and that pivot is singular until it sees the island's units.
  std::vector<int> anchors_;
  Compressed terms_;                           // E by columns, with indices in a vector of the factors
  std::vector<int> term_entries_, term_rows_;  // for each of its terms; the row is -1 for a balance
  std::vector<std::ptrdiff_t> pair_places_;
  Vector inverse_hessian_, schur_bounds_, row_diagonal_, rhs_;
  std::vector<std::pair<int, double>> entries_;
};

}  // namespace lmpcore
