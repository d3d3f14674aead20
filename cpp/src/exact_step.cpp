#include "lmpcore/exact_step.hpp"

#include <algorithm>

#include "lmpcore/active_set.hpp"
#include "lmpcore/barrier.hpp"

namespace lmpcore {
namespace {

// A held inequality is a stiff spring that is preloaded with its multiplier, so it is exact at a fixed point.
// Stiffer would converge in fewer passes, but releasing it would cancel too many digits.
constexpr double kExcessTolerance = 1e-10, kMultiplierTolerance = 1e-9;
constexpr int kMostRounds = 40;

// An inequality in doubt. Its unknown is a change of multiplier if it is not held, and otherwise the distance
// by which it comes away: inwards when its multiplier falls to zero, outwards when it reaches the penalty.
struct Doubt {
  int inequality;
  double force;  // for a unit of the unknown
  bool held;
  KktSystem::Response response;
};

class ExactStep {
 public:
  ExactStep(AcProgram& program, KktSystem& system)
      : program_(program), system_(system), z_(program.iterate.multipliers), penalty_(program.penalty()) {}

  ExactReport run(int most_changes) {
    choose_stiffness();
    const double damping = system_.factorise(stiffness_, knobs["prox"], 0);
    if (damping < 0) return {false, 0, 0, damping};
    base_forces_ = z_ + stiffness_.cwiseProduct(program_.excess());
    system_.solve(base_forces_, step_);
    base_excess_ = program_.excess() + step_.excess;
    forces_ = base_forces_;
    doubted_.assign(z_.size(), 0);
    for (int round = 0; add_doubts(); ++round) {
      if (round == kMostRounds || static_cast<int>(doubts_.size()) > most_changes || !settle_doubts()) {
        return {false, static_cast<int>(doubts_.size()), 0, damping};
      }
    }
    const double size = largest(step_.state);
    if (size == kInfinity) return {false, 0, size, damping};
    return {true, move(), size, damping};
  }

 private:
  void choose_stiffness() {
    stiffness_ = (z_.array() > 0 && z_.array() < penalty_.array()).cast<double>() * knobs["stiff"];
    const double most = knobs["stiffrow"];
    for (std::size_t i = 0; i < program_.rows().size(); ++i) {
      const Slope<double>& s = program_.rows()[i].slope[0];
      double& d = stiffness_[program_.first_watched() + i];
      d = std::min(d, most / (1 + s.d * s.d + s.a * s.a));
    }
  }

  double multiplier_after(int i) const { return forces_[i] + stiffness_[i] * step_.excess[i]; }

  // Adds the worst of the inequalities that the current step gets wrong.
  bool add_doubts() {
    struct Wrong {
      double by;
      int inequality;
      bool upwards;
    };
    std::vector<Wrong> wrong[2];
    for (int i = 0; i < z_.size(); ++i) {
      if (stiffness_[i] > 0) {
        const double z = multiplier_after(i);
        if (z < -kMultiplierTolerance && !(doubted_[i] & 1)) wrong[0].push_back({-z, i, false});
        if (z > penalty_[i] && !(doubted_[i] & 2)) wrong[0].push_back({z - penalty_[i], i, true});
      } else {
        const double excess = (program_.excess()[i] + step_.excess[i]) * (z_[i] > 0 ? -1 : 1);
        if (excess > kExcessTolerance && !doubted_[i]) wrong[1].push_back({excess, i, false});
      }
    }
    const std::size_t before = doubts_.size(), most = knobs["batch"] + before / 2;
    for (std::vector<Wrong>& list : wrong) {
      const auto end = list.begin() + std::min(most, list.size());
      std::partial_sort(list.begin(), end, list.end(), [](auto& a, auto& b) { return a.by > b.by; });
      for (auto it = list.begin(); it != end; ++it) {
        const double d = stiffness_[it->inequality];
        doubted_[it->inequality] |= it->upwards ? 2 : 1;
        doubts_.push_back({it->inequality, d == 0 ? 1 : it->upwards ? -d : d, d > 0, system_.response(it->inequality)});
      }
    }
    return doubts_.size() > before;
  }

  bool settle_doubts() {
    const int old = static_cast<int>(unknowns_.size()), count = static_cast<int>(doubts_.size());
    coupling_.conservativeResize(count, count);
    unknowns_.conservativeResizeLike(Vector::Zero(count));
    auto reading = [](const Doubt& d) { return d.held ? -d.force : 1.0; };
    for (int i = old; i < count; ++i) {
      for (int j = 0; j <= i; ++j) {
        const Doubt &a = doubts_[i], &b = doubts_[j];
        double compliance = system_.compliance(a.response, b.response);
        if (a.inequality == b.inequality) compliance += a.held ? -1 / stiffness_[a.inequality] : 1 / knobs["stiff"];
        coupling_(i, j) = reading(a) * compliance * b.force;
        coupling_(j, i) = reading(b) * compliance * a.force;
      }
    }
    Vector constant(count), lower(count), upper(count);
    for (int k = 0; k < count; ++k) {
      const Doubt& d = doubts_[k];
      const int i = d.inequality;
      constant[k] = -reading(d) * base_excess_[i] + (!d.held ? 0 : d.force > 0 ? z_[i] : penalty_[i] - z_[i]);
      lower[k] = d.held ? 0 : -z_[i];
      upper[k] = d.held ? kInfinity : penalty_[i] - z_[i];
    }
    const ActiveSetResult result = solve_active_set(coupling_, Vector::Zero(count), RowMatrix(0, count), constant,
                                                    lower, upper, unknowns_);
    if (!result.solved) return false;
    unknowns_ = result.z;
    forces_ = base_forces_;
    for (int k = 0; k < count; ++k) forces_[doubts_[k].inequality] += doubts_[k].force * unknowns_[k];
    system_.solve(forces_, step_);
    return true;
  }

  int move() {
    Iterate& iterate = program_.iterate;
    const Offers& offers = program_.offers();
    Vector z = (forces_ + stiffness_.cwiseProduct(step_.excess)).cwiseMax(0).cwiseMin(penalty_);
    int changes = 0;
    for (int k = 0; k < unknowns_.size(); ++k) {
      if (unknowns_[k] == 0) continue;
      ++changes;
      if (doubts_[k].held) z[doubts_[k].inequality] = doubts_[k].force > 0 ? 0 : penalty_[doubts_[k].inequality];
    }
    iterate.state += step_.state;
    iterate.prices += step_.prices;
    iterate.outputs = (iterate.outputs + step_.outputs).cwiseMax(offers.lower).cwiseMin(offers.upper);
    for (int j = 0, count = program_.output_count(); j < count; ++j) {
      if (z[program_.first_bound() + j] > 0) iterate.outputs[j] = offers.upper[j];
      if (z[program_.first_bound() + count + j] > 0) iterate.outputs[j] = offers.lower[j];
    }
    iterate.multipliers = z;
    program_.evaluate();
    return changes;
  }

  AcProgram& program_;
  KktSystem& system_;
  const Vector &z_, &penalty_;
  Vector stiffness_, base_forces_, base_excess_, forces_, unknowns_;
  Step step_;
  std::vector<Doubt> doubts_;
  std::vector<char> doubted_;
  RowMatrix coupling_;
};

}  // namespace

ExactReport take_exact_step(AcProgram& program, KktSystem& system, int most_changes) {
  return ExactStep(program, system).run(most_changes);
}

// Shifts each held bound by its own amount. Independent ones can all follow; dependent ones cannot.
bool maybe_tied(const AcProgram& program, KktSystem& system, double touch) {
  const Vector &z = program.iterate.multipliers, &stiffness = system.stiffness();
  Vector shift = Vector::Zero(z.size());
  for (int i = 0; i < z.size(); ++i) {
    const bool held = i < stiffness.size() && stiffness[i] > 0;
    if (held) shift[i] = 1 + std::fmod(i * 0.6180339887498949, 1.0) * (i % 2 ? 1 : -3);
    if (!held && std::abs(program.excess()[i]) < touch) return true;
  }
  Vector forces = Vector::Zero(z.size());
  forces.head(stiffness.size()) = stiffness.cwiseProduct(shift.head(stiffness.size()));
  Step step;
  system.respond(forces, step);
  return !(largest((shift.array() != 0).select(step.excess + shift, 0).matrix()) < 1e-2);
}

}  // namespace lmpcore
