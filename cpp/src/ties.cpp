// Push on the held inequalities, and see what the system does not push back. That map is symmetric once each
// force is divided by the root of its stiffness. Its eigenvalues are one for dependent combinations and tiny
// for all others, so a few steps of power iteration find each direction.
#include "lmpcore/ties.hpp"

#include <random>

#include "lmpcore/exact_step.hpp"

namespace lmpcore {
namespace {

constexpr int kMostSteps = 8;
constexpr double kNothingLeft = 1e-4, kSettled = 1e-9;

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

bool hold(const AcProgram& program, KktSystem& system, const std::vector<int>& held) {
  const Vector& old = system.stiffness();
  const bool same = old.size() == program.inequality_count() && (old(held).array() > 0).all() &&
                    (old.array() > 0).count() == static_cast<Eigen::Index>(held.size());
  if (same) return true;
  Vector flags = Vector::Zero(program.inequality_count());
  flags(held).setOnes();
  return factorise_holding(program, system, flags) >= 0;
}

}  // namespace

std::optional<Ties> find_ties(const AcProgram& program, KktSystem& system, double touch) {
  const std::vector<int> held = reached(program, touch);
  if (!hold(program, system, held)) return std::nullopt;
  const Vector root = system.stiffness()(held).cwiseSqrt();
  Vector forces = Vector::Zero(program.inequality_count());
  Step step;
  std::vector<Vector> found, pushes, prices;
  std::minstd_rand random;
  auto deflate = [&](Vector& v) {
    for (const Vector& known : found) v -= known.dot(v) * known;
  };
  for (bool more = !held.empty(); more;) {
    Vector v = Vector::NullaryExpr(root.size(), [&] { return 2.0 * random() / random.max() - 1; }), left;
    deflate(v);
    for (int steps = 0; more && steps < kMostSteps; ++steps) {
      forces(held) = root.cwiseProduct(v);
      system.respond(forces, step);
      left = v + root.cwiseProduct(step.excess(held));
      const double moved = (left - v).norm();
      if (!std::isfinite(moved)) return std::nullopt;
      v = left;
      deflate(v);
      more = v.norm() > (steps < 1 ? kNothingLeft : steps < 3 ? 1e-3 : 0.5) && (steps < 2 || v.norm() > 0.1);
      v.normalize();
      if (more && steps > 0 && moved < kSettled) {
        pushes.push_back(root.cwiseProduct(left)), prices.push_back(step.prices);
        break;
      }
    }
    // A direction that never settles is only nearly dependent; it is set aside.
    found.push_back(v);
    more = more && found.size() < held.size();
  }

  Ties ties;
  std::vector<int> places, inequalities;
  for (int k = 0; k < static_cast<int>(held.size()); ++k) {
    if (held[k] >= program.first_bound() && held[k] < program.first_watched()) continue;
    ties.limits.push_back(program.limit(held[k]));
    places.push_back(k), inequalities.push_back(held[k]);
  }
  ties.multipliers = program.iterate.multipliers(inequalities) * program.price_scale();
  ties.price_ways.resize(program.demand().size(), pushes.size());
  ties.limit_ways.resize(places.size(), pushes.size());
  for (std::size_t k = 0; k < pushes.size(); ++k) {
    const double size = std::max(largest(pushes[k](places)), largest(prices[k]));
    ties.price_ways.col(k) = prices[k] / size;
    ties.limit_ways.col(k) = pushes[k](places) / size;
  }
  return ties;
}

}  // namespace lmpcore
