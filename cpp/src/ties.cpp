// Push on the held inequalities, and see what the system does not push back. That map is symmetric once each
// force is divided by the root of its stiffness. Its eigenvalues are one for dependent combinations and tiny
// for all others, so a few steps of power iteration find each direction.
#include "lmpcore/ties.hpp"

#include <random>
#include <utility>

#include "lmpcore/exact_step.hpp"

namespace lmpcore {
namespace {

constexpr int kMostSteps = 6;
constexpr double kNothingLeft = 1e-4, kSettled = 1e-8, kRounding = 1e-4;

// The inequalities at their bounds. Where a band has no width, its two sides count as one.
std::vector<int> reached(const AcProgram& program, double touch) {
  const Vector& z = program.iterate.multipliers;
  const int n = program.bus_count();
  std::vector<int> found;
  for (int i = 0; i < z.size(); ++i) {
    if (!(std::abs(program.excess()[i]) < touch)) continue;
    const bool twin = i < 2 * n && z[i] == 0 && std::abs(program.excess()[(i + n) % (2 * n)]) < touch;
    if (!twin) found.push_back(i);
  }
  return found;
}

class Search {
 public:
  enum Outcome { kFound, kNone, kUnclear };

  Search(KktSystem& system, const std::vector<int>& held)
      : system_(system), held_(held), root_(system.stiffness()(held).cwiseSqrt()) {
    forces_.setZero(system.stiffness().size());
  }

  Vector from_push(const Vector& push) const { return push.cwiseQuotient(root_).normalized(); }

  // Follows `v` to a direction that is not among those found. One that is only nearly dependent is set aside.
  Outcome follow(Vector v) {
    if (known_.size() >= held_.size()) return kNone;
    deflate(v);
    for (int steps = 1;; ++steps) {
      forces_(held_) = root_.cwiseProduct(v);
      system_.respond(forces_, step_);
      const Vector left = v + root_.cwiseProduct(step_.excess(held_));
      const double moved = (left - v).norm() / v.norm();
      v = left;
      deflate(v);
      if (v.norm() <= (steps == 1 ? kNothingLeft : 0.01)) return kNone;
      if (!std::isfinite(moved)) return kUnclear;
      v.normalize();
      if (moved >= kSettled && steps < kMostSteps) continue;
      if (moved < kRounding) pushes.push_back(root_.cwiseProduct(left)), prices.push_back(step_.prices);
      break;
    }
    known_.push_back(v);
    return kFound;
  }

  std::vector<Vector> pushes, prices;

 private:
  void deflate(Vector& v) const {
    for (const Vector& known : known_) v -= known.dot(v) * known;
  }

  KktSystem& system_;
  const std::vector<int>& held_;
  const Vector root_;
  Vector forces_;
  Step step_;
  std::vector<Vector> known_;
};

Ties describe(const AcProgram& program, const std::vector<int>& held, const Search& search) {
  Ties ties;
  std::vector<int> places, inequalities;
  for (int k = 0; k < static_cast<int>(held.size()); ++k) {
    if (held[k] >= program.first_bound() && held[k] < program.first_watched()) continue;
    ties.limits.push_back(program.limit(held[k]));
    places.push_back(k), inequalities.push_back(held[k]);
  }
  ties.multipliers = program.iterate.multipliers(inequalities) * program.price_scale();
  ties.price_ways.resize(program.demand().size(), search.pushes.size());
  ties.limit_ways.resize(places.size(), search.pushes.size());
  for (std::size_t k = 0; k < search.pushes.size(); ++k) {
    const double size = std::max(largest(search.pushes[k](places)), largest(search.prices[k]));
    ties.price_ways.col(k) = search.prices[k] / size;
    ties.limit_ways.col(k) = search.pushes[k](places) / size;
  }
  return ties;
}

}  // namespace

std::optional<Ties> TieFinder::find(const AcProgram& program, KktSystem& system, double touch,
                                    double most_drift) {
  const std::vector<int> held = reached(program, touch);
  Vector flags = Vector::Zero(program.inequality_count());
  flags(held).setOnes();
  if (!factorise_holding(program, system, flags, most_drift)) return std::nullopt;
  Search search(system, held);
  Search::Outcome outcome = Search::kFound;
  for (const auto& guess : std::exchange(guesses_, {})) {
    Vector push = Vector::Zero(flags.size());
    for (auto [inequality, force] : guess) {
      if (inequality < push.size()) push[inequality] = force;
    }
    if (push(held).any() && search.follow(search.from_push(push(held))) == Search::kUnclear)
      return std::nullopt;
  }
  std::minstd_rand random;
  while (outcome == Search::kFound) {
    outcome =
        search.follow(Vector::NullaryExpr(held.size(), [&] { return 2.0 * random() / random.max() - 1; }));
  }
  if (outcome == Search::kUnclear) return std::nullopt;
  for (const Vector& push : search.pushes) {
    guesses_.emplace_back();
    const double faint = 1e-10 * largest(push);
    for (int k = 0; k < push.size(); ++k) {
      if (std::abs(push[k]) > faint) guesses_.back().emplace_back(held[k], push[k]);
    }
  }
  return describe(program, held, search);
}

}  // namespace lmpcore
