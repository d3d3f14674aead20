// Shift the multipliers of the active quantities, and see how much of the shift the Newton step leaves. It
// undoes all of it but for combinations of constraints whose gradients cancel. That map is symmetric once
// each shift is divided by the root of its weight. Its eigenvalues are one for those combinations and tiny
// for all others, so a few steps of power iteration find each direction.
#include "lmpcore/dispatch/degeneracy.hpp"

#include <random>
#include <utility>

#include "lmpcore/dispatch/exact_step.hpp"

namespace lmpcore {
namespace {

constexpr int kMostSteps = 6;
constexpr double kNothingLeft = 1e-4, kSettled = 1e-8, kRounding = 1e-4;

class Search {
 public:
  enum Outcome { kFound, kNone, kUnclear };

  Search(KktSystem& system, const std::vector<int>& active)
      : system_(system), active_(active), root_(system.weights()(active).cwiseSqrt()) {
    shifts_.setZero(system.weights().size());
  }

  Vector from_shifts(const Vector& shifts) const { return shifts.cwiseQuotient(root_).normalized(); }

  // Follows `v` to a direction that is not among those found. One that is only nearly dependent is set aside.
  Outcome follow(Vector v) {
    if (known_.size() >= active_.size()) return kNone;
    deflate(v);
    for (int steps = 1;; ++steps) {
      shifts_(active_) = root_.cwiseProduct(v);
      system_.respond(shifts_, step_);
      const Vector left = v + root_.cwiseProduct(step_.quantities(active_));
      const double moved = (left - v).norm() / v.norm();
      v = left;
      deflate(v);
      if (v.norm() <= (steps == 1 ? kNothingLeft : 0.01)) return kNone;
      if (!std::isfinite(moved)) return kUnclear;
      v.normalize();
      if (moved >= kSettled && steps < kMostSteps) continue;
      if (moved < kRounding) directions.push_back(root_.cwiseProduct(left)), prices.push_back(step_.prices);
      break;
    }
    known_.push_back(v);
    return kFound;
  }

  std::vector<Vector> directions, prices;

 private:
  void deflate(Vector& v) const {
    for (const Vector& known : known_) v -= known.dot(v) * known;
  }

  KktSystem& system_;
  const std::vector<int>& active_;
  const Vector root_;
  Vector shifts_;
  Step step_;
  std::vector<Vector> known_;
};

// `sides` has the sign of the bound that each quantity is at.
NullSpace describe(const Program& program, const std::vector<int>& active, const Vector& sides,
                   const Search& search) {
  NullSpace found;
  std::vector<int> limits;
  for (int q : active) {
    if (q >= program.first_output() && q < program.first_limit()) continue;
    found.limits.push_back(program.limit(program.interval_of(q), q, sides[q]));
    limits.push_back(q);
  }
  found.multipliers = program.net_multipliers()(limits).cwiseAbs() * program.price_scale();
  const auto count = search.directions.size();
  found.of_prices.resize(2 * program.bus_count(), count), found.of_limits.resize(limits.size(), count);
  found.of_rows.resize(program.row_count(), count);
  found.of_outputs.resize(program.output_count(), count);
  Vector whole = Vector::Zero(sides.size());
  for (std::size_t k = 0; k < count; ++k) {
    whole(active) = search.directions[k];
    auto prices = found.of_prices.col(k), of_limits = found.of_limits.col(k), rows = found.of_rows.col(k);
    prices = search.prices[k].head(prices.size()), of_limits = whole(limits).cwiseProduct(sides(limits));
    rows = search.prices[k].tail(rows.size()) + whole.segment(program.first_row(), rows.size());
    const double size = std::max({largest(prices), largest(of_limits), largest(rows), 1e-300});
    prices /= size, of_limits /= size, rows /= size;
    found.of_outputs.col(k) = whole.segment(program.first_output(), program.output_count()) / -size;
  }
  return found;
}

}  // namespace

std::optional<NullSpace> NullSpaceFinder::find(const Program& program, KktSystem& system, double touch,
                                               double most_drift, int most) {
  // Where a range has no width, its side is that of its multiplier.
  const Vector touched = (program.values().array().abs() < touch).cast<double>();
  const Vector pressed = (program.iterate.multipliers.array() > 0).select(2 * touched, touched);
  const Vector sides = program.by_quantity(pressed).cwiseSign();
  std::vector<int> active;
  for (int q = 0; q < sides.size(); ++q) {
    if (sides[q] != 0) active.push_back(q);
  }
  system.take_gradient();
  if (!factorise_active(program, system, sides.cwiseAbs(), most_drift)) return std::nullopt;
  Search search(system, active);
  for (const auto& guess : std::exchange(guesses_, {})) {
    Vector shifts = Vector::Zero(sides.size());
    for (auto [quantity, amount] : guess) {
      if (quantity < shifts.size()) shifts[quantity] = amount;
    }
    if (shifts(active).any() && search.follow(search.from_shifts(shifts(active))) == Search::kUnclear)
      return std::nullopt;
  }
  std::minstd_rand random;
  for (auto outcome = Search::kFound; outcome != Search::kNone;) {
    outcome =
        search.follow(Vector::NullaryExpr(active.size(), [&] { return 2.0 * random() / random.max() - 1; }));
    if (outcome == Search::kUnclear || static_cast<int>(search.directions.size()) > most) return std::nullopt;
  }
  for (const Vector& direction : search.directions) {
    guesses_.emplace_back();
    const double faint = 1e-10 * largest(direction);
    for (int k = 0; k < direction.size(); ++k) {
      if (std::abs(direction[k]) > faint) guesses_.back().emplace_back(active[k], direction[k]);
    }
  }
  return describe(program, active, sides, search);
}

}  // namespace lmpcore
