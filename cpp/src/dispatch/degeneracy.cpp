// Shift the multipliers of the active quantities at random, and see how much of the shift the Newton step
// leaves. It undoes all of it but for combinations of constraints whose gradients cancel. So what is left
// names the few constraints that take part in any direction, and dense QR factors of their gradients give the
// directions themselves.
#include "lmpcore/dispatch/degeneracy.hpp"

#include <Eigen/QR>
#include <random>
#include <utility>

#include "lmpcore/dispatch/exact_step.hpp"
#include "lmpcore/network/components.hpp"

namespace lmpcore {
namespace {

constexpr int kMostSolves = 5, kMostDependentConstraints = 500;

// As shares of the random shift: nothing is left of it, a constraint takes part, and the directions that were
// found account for it.
constexpr double kNothingLeft = 1e-4, kTakesPart = 1e-7, kAccountedFor = 1e-5;

// A row is regularised in proportion to its free variables' inverse curvature. At the exact steps' least
// curvature a step then undoes most of a shift along a direction too. At this much it does not.
constexpr double kCurvatureWithRows = 1e-4;

// Factors from an earlier pass bend the directions by up to this share.
constexpr double kStale = 1e-2;

// Gradients of unit length that leave less than this after the others are taken out are dependent.
constexpr double kDependent = 1e-9, kRounding = 1e-11;

Eigen::Map<const IndexVector> indices(const std::vector<int>& list) {
  return {list.data(), static_cast<Eigen::Index>(list.size())};
}

// The entries in sets that share no row and no column, each with its rows and columns numbered from zero.
struct Block {
  std::vector<int> rows, columns;
  std::vector<Triplet> entries;

  Matrix dense() const {
    Matrix m = Matrix::Zero(rows.size(), columns.size());
    for (const Triplet& e : entries) m(e.row(), e.col()) += e.value();
    return m;
  }
};

std::vector<Block> blocks_of(std::vector<Triplet> entries) {
  std::stable_sort(entries.begin(), entries.end(), [](auto& a, auto& b) { return a.row() < b.row(); });
  std::size_t width = 1;
  for (const Triplet& e : entries) width = std::max<std::size_t>(width, e.col() + 1);
  Components joined(static_cast<int>(width));
  for (std::size_t p = 1; p < entries.size(); ++p) {
    if (entries[p].row() == entries[p - 1].row()) joined.join(entries[p].col(), entries[p - 1].col());
  }
  const std::vector<int> leader = joined.leaders();
  std::vector<int> block(width, -1), place(width, -1);
  std::vector<Block> blocks;
  for (const Triplet& e : entries) {
    int& own = block[leader[e.col()]];
    if (own < 0) own = static_cast<int>(blocks.size()), blocks.emplace_back();
    Block& b = blocks[own];
    if (b.rows.empty() || b.rows.back() != e.row()) b.rows.push_back(e.row());
    if (place[e.col()] < 0) place[e.col()] = static_cast<int>(b.columns.size()), b.columns.push_back(e.col());
    b.entries.emplace_back(static_cast<int>(b.rows.size()) - 1, place[e.col()], e.value());
  }
  return blocks;
}

// The combinations of rows that vanish. Each is one dependent row less a few others.
Matrix left_null_space(const Matrix& rows, const Vector& lengths) {
  const Eigen::ColPivHouseholderQR<Matrix> qr((lengths.cwiseInverse().asDiagonal() * rows).transpose());
  const Eigen::Index rank = (qr.matrixR().diagonal().array().abs() > kDependent).count(),
                     count = rows.rows() - rank;
  Matrix basis(rows.rows(), count);
  basis.topRows(rank) = -qr.matrixR().topRightCorner(rank, count), basis.bottomRows(count).setIdentity();
  for (Eigen::Index k = 0; k < count; ++k)
    qr.matrixR()
        .topLeftCorner(rank, rank)
        .triangularView<Eigen::Upper>()
        .solveInPlace(basis.col(k).head(rank));
  basis = (basis.array().abs() > kRounding).select(basis, 0);
  return lengths.cwiseInverse().asDiagonal() * (qr.colsPermutation() * basis);
}

// Constraints are numbered as the balances and then the quantities. The bounds on variables are not among
// them: a variable at its bound takes up whatever the others charge it.
class Dependence {
 public:
  Dependence(const Program& program, const Vector& sides)
      : program_(program), sides_(sides), balances_(2 * program.bus_count()) {}

  // Finds the directions among the equations and the constraints with an amount. Returns whether the amounts
  // are a sum of them.
  bool account_for(const Vector& amounts, double size) {
    members_.clear(), number_.assign(amounts.size(), -1);
    for (int c = 0; c < amounts.size(); ++c) {
      const int q = c - balances_, row = q - program_.first_row();
      if (q >= program_.first_output() && row < 0) continue;
      if (std::abs(amounts[c]) > kTakesPart * size ||
          (row >= 0 && row < program_.row_count() && program_.is_equation(row)))
        number_[c] = static_cast<int>(members_.size()), members_.push_back(c);
    }
    list_gradients();
    if (!find_directions()) return false;
    Vector left = amounts(indices(members_)).cwiseAbs();
    for (const Directions& own : found_) {
      const Vector part = amounts(indices(members_))(own.places);
      const Vector rest = part - own.basis * own.basis.colPivHouseholderQr().solve(part);
      const double allowed = kStale * largest(part);
      for (int i = 0; i < part.size(); ++i)
        left[own.places[i]] = std::max(std::abs(rest[i]) - (own.basis.row(i).any() ? allowed : 0), 0.0);
    }
    return largest(left) <= kAccountedFor * size;
  }

  NullSpace describe() const;

 private:
  void list_gradients();
  bool find_directions();

  const Program& program_;
  const Vector& sides_;  // the sign of the bound that each quantity is at
  const int balances_;
  std::vector<int> members_, number_;
  // (member, column, value): in the state and the variables between their bounds, and in those at them.
  std::vector<Triplet> movable_, at_bounds_;
  std::vector<Directions> found_;  // their places are members
};

void Dependence::list_gradients() {
  movable_.clear(), at_bounds_.clear();
  const int* of_quantity = number_.data() + balances_;
  for (int t = 0; t < program_.interval_count(); ++t) {
    const Interval& own = program_.interval(t);
    const int n = own.bus_count(), first = 2 * own.first_bus, *of_balance = number_.data() + first;
    const std::vector<Branch>& branches = own.point.network().branches();
    auto add = [&](int member, int column, double value) {
      if (member >= 0 && value != 0) movable_.emplace_back(member, first + column, value);
    };
    auto add_slope = [&](int member, int k, const Slope<double>& s) {
      add(member, branches[k].from, s.d), add(member, branches[k].to, -s.d);
      add(member, n + branches[k].from, s.a), add(member, n + branches[k].to, s.c);
    };
    auto add_output = [&](int member, int j, double value) {
      if (member < 0 || value == 0 || own.offers.lower[j] >= own.offers.upper[j]) return;
      const bool movable = sides_[program_.first_output() + own.first_output + j] == 0;
      (movable ? movable_ : at_bounds_).emplace_back(member, balances_ + own.first_output + j, value);
    };
    for (int half = 0; half < 2; ++half) {
      const Complex part = half ? Complex(0, 1) : 1;
      const int* member = of_balance + half * n;
      for (int k = 0; k < static_cast<int>(branches.size()); ++k) {
        const Branch& b = branches[k];
        if (member[b.from] >= 0) add_slope(member[b.from], k, weigh(part, own.point.from_slope(k)));
        if (member[b.to] >= 0) add_slope(member[b.to], k, weigh(part, own.point.to_slope(k)));
      }
      for (int i = 0; i < n; ++i) {
        if (member[i] >= 0) add(member[i], n + i, weigh(part, own.point.shunt_slope(i)));
      }
    }
    for (int i = 0; i < n; ++i) add(of_quantity[own.first_bus + i], n + i, 1);
    for (int j = 0; j < own.output_count(); ++j) {
      for (SparseMatrix::InnerIterator it(own.offers.columns, j); it; ++it)
        add_output(of_balance[it.index()], j, -it.value());
      for (SparseMatrix::InnerIterator it(program_.rows().terms, own.first_output + j); it; ++it)
        add_output(of_quantity[program_.first_row() + it.index()], j, it.value());
    }
    for (const FlowTerm& term : own.flow_terms) {
      add_slope(of_quantity[program_.first_row() + term.row], term.branch,
                term.weight * own.point.flow_slope(term.branch));
    }
    for (int i : own.limits) {
      const Limit& limit = program_.limits()[i].limit;
      add_slope(of_quantity[program_.first_limit() + i], limit.element, program_.slopes()[i]);
      if (limit.slack >= 0) add_output(of_quantity[program_.first_limit() + i], limit.slack, -1);
    }
  }
}

bool Dependence::find_directions() {
  Vector lengths = Vector::Constant(members_.size(), 1e-6);
  for (const auto* entries : {&movable_, &at_bounds_}) {
    for (const Triplet& e : *entries) lengths[e.row()] += e.value() * e.value();
  }
  lengths = lengths.cwiseSqrt();
  // A member that is alone in moving some variable has no part in any direction.
  std::vector<char> dropped(members_.size(), false), listed(members_.size(), false);
  std::vector<int> count(balances_ + program_.output_count(), 0);
  for (const Triplet& e : movable_) ++count[e.col()];
  for (std::size_t before = 0; std::exchange(before, movable_.size()) != movable_.size();) {
    for (const Triplet& e : movable_)
      dropped[e.row()] |= count[e.col()] == 1 && std::abs(e.value()) > 1e-3 * lengths[e.row()];
    auto goes = [&](const Triplet& e) { return dropped[e.row()] && count[e.col()]--; };
    movable_.erase(std::remove_if(movable_.begin(), movable_.end(), goes), movable_.end());
  }
  found_.clear();
  for (const Block& block : blocks_of(movable_)) {
    if (block.rows.size() > kMostDependentConstraints) return false;
    for (int member : block.rows) listed[member] = true;
    Matrix basis = left_null_space(block.dense(), lengths(indices(block.rows)));
    if (basis.size()) found_.push_back({indices(block.rows), basis});
  }
  for (int member = 0; member < static_cast<int>(members_.size()); ++member) {
    if (!dropped[member] && !listed[member])
      found_.push_back({IndexVector::Constant(1, member), Matrix::Ones(1, 1)});
  }
  return true;
}

NullSpace Dependence::describe() const {
  NullSpace space;
  const Vector net = program_.net_multipliers();
  const Vector listed_sides = (sides_.array() != 0).select(sides_, net);
  // Each member's place, and what turns its amount into the entry there.
  std::vector<std::pair<int, double>> places(members_.size());
  auto assign = [&](int constraint, int place, double factor) {
    if (number_[constraint] >= 0) places[number_[constraint]] = {place, factor};
  };
  int next = 0;
  for (int t = 0; t < program_.interval_count(); ++t) {
    const Interval& own = program_.interval(t);
    for (int i = 0; i < own.balance_count(); ++i) assign(2 * own.first_bus + i, next++, 1 / own.weight);
    for (int q : space.listed.emplace_back(program_.binding(t, net, listed_sides)).quantities)
      assign(balances_ + q, next++, sides_[q] / own.weight);
  }
  for (int r = 0; r < program_.row_count(); ++r) assign(balances_ + program_.first_row() + r, next++, 1);
  Eigen::SparseMatrix<double, Eigen::RowMajor> charges(members_.size(), balances_ + program_.output_count());
  charges.setFromTriplets(at_bounds_.begin(), at_bounds_.end());
  std::vector<Triplet> entries;
  int direction = 0;
  for (const Directions& own : found_) {
    for (int k = 0; k < own.basis.cols(); ++k, ++direction) {
      for (int i = 0; i < own.places.size(); ++i) {
        const double amount = own.basis(i, k);
        if (amount == 0) continue;
        entries.emplace_back(places[own.places[i]].first, direction, places[own.places[i]].second * amount);
        for (decltype(charges)::InnerIterator it(charges, own.places[i]); it; ++it) {
          const int j = it.index() - balances_;
          const double weight = program_.interval(program_.interval_of(program_.first_output() + j)).weight;
          entries.emplace_back(next + j, direction, it.value() * amount / weight);
        }
      }
    }
  }
  space.groups = group_directions(std::move(entries));
  return space;
}

}  // namespace

std::vector<Directions> group_directions(std::vector<Triplet> entries) {
  std::vector<Directions> groups;
  for (const Block& block : blocks_of(std::move(entries))) {
    Matrix basis = block.dense();
    basis *= basis.cwiseAbs().colwise().maxCoeff().cwiseMax(1e-300).cwiseInverse().eval().asDiagonal();
    groups.push_back({indices(block.rows), std::move(basis)});
  }
  return groups;
}

std::optional<NullSpace> find_null_space(const Program& program, KktSystem& system, double touch,
                                         double most_drift) {
  // Where a range has no width, its side is that of its multiplier.
  const Inequalities& list = program.inequalities();
  Vector sides = Vector::Zero(program.quantity_count());
  for (int i = 0; i < program.inequality_count(); ++i) {
    if (std::abs(program.values()[i]) < touch)
      sides[list.at[i]] += list.sign[i] * (program.iterate.multipliers[i] > 0 ? 2 : 1);
  }
  std::vector<int> touched;
  for (int q = 0; q < sides.size(); ++q) {
    if (sides[q] != 0) sides[q] = sides[q] > 0 ? 1 : -1, touched.push_back(q);
  }
  const auto active = indices(touched);
  system.take_gradient();
  bool has_rows = sides.segment(program.first_row(), program.row_count()).any();
  for (int r = 0; r < program.row_count() && !has_rows; ++r) has_rows = program.is_equation(r);
  // One interval's factors get a first try as they are. What a second solve leaves is then judged against
  // what the first left.
  const bool fresh = has_rows && (program.interval_count() > 1 || most_drift == 0),
             faint = has_rows && !fresh;
  if (!factorise_active(program, system, sides.cwiseAbs(), fresh ? -1 : most_drift,
                        fresh ? kCurvatureWithRows : kProximity))
    return std::nullopt;
  // Divided by the roots of the weights, the map from a shift to what is left of it is symmetric. Its
  // eigenvalues are one for the directions, and tiny for all else.
  const Vector weights = system.weights()(active), root = weights.cwiseSqrt();
  const int balances = 2 * program.bus_count();
  std::minstd_rand random;
  Vector left = Vector::NullaryExpr(active.size(), [&] { return 2.0 * random() / random.max() - 1; });
  Vector shifts = Vector::Zero(sides.size()), amounts = Vector::Zero(balances + sides.size());
  Dependence dependence(program, sides);
  Step step;
  for (int solves = 1; solves <= (faint ? 2 : kMostSolves); ++solves) {
    const double nothing = kNothingLeft * (!faint ? 1 : solves == 1 ? 0 : largest(left));
    shifts(active) = root.cwiseProduct(left);
    system.respond(shifts, step);
    left += root.cwiseProduct(step.quantities(active));
    if (largest(left) <= nothing) {
      if (!dependence.account_for(amounts.setZero(), 1)) break;
      return dependence.describe();
    }
    if (solves == 1) continue;
    amounts.head(balances) = step.prices.head(balances);
    amounts.tail(sides.size())(active) = root.cwiseProduct(left);
    for (int r = 0; r < program.row_count(); ++r) {
      if (program.is_equation(r)) amounts[balances + program.first_row() + r] = step.prices[balances + r];
    }
    if (dependence.account_for(amounts, largest(amounts))) return dependence.describe();
  }
  return std::nullopt;
}

}  // namespace lmpcore
