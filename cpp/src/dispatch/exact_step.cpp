#include "lmpcore/dispatch/exact_step.hpp"

#include <algorithm>

#include "lmpcore/dispatch/active_set.hpp"

namespace lmpcore {
namespace {

// An active inequality has this weight, as in the method of multipliers, so it is exact at a fixed point. A
// larger one would converge in fewer passes, but releasing it would cancel too many digits.
constexpr double kActiveWeight = 1e8, kTightWeight = 1e12;

// Old factors serve until the state is this far from where they were made.
constexpr double kMostDrift = 2e-3;

// A longer step could cross over to another solution of the power flow.
constexpr double kLongestExactStep = 0.4;

constexpr int kFirstBatch = 30;
constexpr double kValueTolerance = 1e-10, kMultiplierTolerance = 1e-9, kInherited = 3e-9;
constexpr int kMostRounds = 40, kMostCandidates = 400, kMostPivots = 6000;

// What a candidate may do. Each gives the small problem one unknown.
enum Option : unsigned char {
  kEnter = 1,    // it is not active: a change of its multiplier
  kRelease = 2,  // it is active: the distance it comes away, once its multiplier is zero
  kViolate = 4,  // it is active: its violation, once its multiplier is at the penalty
  kTighten = 8,  // it is active but nearly depends on others, so its weight is too small: a further shift
};

struct Candidate {
  int inequality;
  Option option;
  double shift;  // of its multiplier, for a unit of the unknown
  KktSystem::Response response;

  bool is_distance() const { return option == kRelease || option == kViolate; }
  // The condition's change for a unit fall in the inequality's value.
  double reading() const { return is_distance() ? -shift : 1; }
};

std::vector<int> active_inequalities(const Program& program) {
  std::vector<int> active;
  const double *z = program.iterate.multipliers.data(), *penalty = program.penalty().data();
  for (int i = 0, count = program.inequality_count(); i < count; ++i) {
    if (z[i] > 0 && z[i] < penalty[i]) active.push_back(i);
  }
  return active;
}

// One for each quantity that has just one active side.
Vector flags_of(const Program& program, const std::vector<int>& active) {
  Vector flags = Vector::Zero(program.quantity_count());
  for (int i : active) flags[program.inequalities().at[i]] = 1 - flags[program.inequalities().at[i]];
  return flags;
}

class ExactStep {
 public:
  ExactStep(Program& program, KktSystem& system)
      : program_(program),
        system_(system),
        list_(program.inequalities()),
        z_(program.iterate.multipliers),
        penalty_(program.penalty()) {}

  bool run(bool reuse, double proximity) {
    active_ = active_inequalities(program_);
    system_.take_gradient();
    if (!factorise_active(program_, system_, flags_of(program_, active_), reuse ? kMostDrift : -1, proximity))
      return false;
    weights_.setZero(z_.size()), shifts_.setZero(z_.size()), change_.resize(z_.size());
    for (int i : active_) weights_[i] = system_.weights()[list_.at[i]];
    solve();
    base_values_ = program_.values() + change_;
    tried_.assign(z_.size(), 0);
    for (int round = 0; add_candidates(); ++round) {
      if (too_far_ || round == kMostRounds || static_cast<int>(candidates_.size()) > kMostCandidates ||
          !settle_candidates())
        return false;
    }
    if (program_.step_size(step_.state) > kLongestExactStep) return false;
    move();
    return true;
  }

 private:
  void solve() {
    for (const Candidate& own : candidates_) shifts_[own.inequality] = 0;
    for (int i : active_) shifts_[i] = weights_[i] * program_.values()[i];
    for (int k = 0; k < unknowns_.size(); ++k)
      shifts_[candidates_[k].inequality] += candidates_[k].shift * unknowns_[k];
    system_.solve(program_.by_quantity(shifts_), step_);
    program_.each_group([&](int group, auto) { program_.by_inequality(group, step_.quantities, change_); });
  }

  // Adds the worst of the inequalities that the current step gets wrong, as many active ones as others.
  bool add_candidates() {
    struct Wrong {
      double by;
      int inequality;
      Option option;
    };
    std::vector<Wrong> wrong[2];
    auto note = [&](double by, int i, Option option) {
      if (!(tried_[i] & option)) wrong[option == kEnter].push_back({by, i, option});
    };
    const bool tightened =
        std::any_of(candidates_.begin(), candidates_.end(), [](auto& d) { return d.option == kTighten; });
    const double *values = program_.values().data(), *change = change_.data(), *multipliers = z_.data();
    for (int i = 0, count = program_.inequality_count(); i < count; ++i) {
      const double after = values[i] + change[i];
      if ((multipliers[i] > 0 ? -after : after) > kValueTolerance && weights_[i] == 0)
        note(std::abs(after), i, kEnter);
    }
    for (int i : active_) {
      if (weights_[i] == 0) continue;
      const double before = values[i], after = before + change[i];
      const double z = z_[i] + shifts_[i] + weights_[i] * change_[i];
      if (z < -kMultiplierTolerance) note(-z, i, kRelease);
      if (z > penalty_[i]) note(z - penalty_[i], i, kViolate);
      const bool lingers = std::abs(before) > 5 * kValueTolerance && after / before > 0.3;
      // Tightening one end of a branch can pass its whole error to the other, which had none.
      const bool inherits = tightened && std::abs(after) > std::max(kInherited, 3 * std::abs(before));
      if (!tried_[i] && (lingers || inherits)) note(0, i, kTighten);
    }
    // Over a horizon each candidate is dear, so a step that starts far off is given up at once.
    too_far_ = program_.interval_count() > 1 && candidates_.empty() && wrong[0].size() > kMostCandidates;
    if (too_far_) return true;
    const std::size_t known = candidates_.size(), most = kFirstBatch + known / 2;
    for (std::vector<Wrong>& list : wrong) {
      const auto end = list.begin() + std::min(most, list.size());
      std::partial_sort(list.begin(), end, list.end(), [](auto& a, auto& b) { return a.by > b.by; });
      for (auto it = list.begin(); it != end; ++it) {
        const double d = weights_[it->inequality], shift = it->option == kRelease   ? d
                                                           : it->option == kViolate ? -d
                                                                                    : 1;
        tried_[it->inequality] |= it->option;
        candidates_.push_back(
            {it->inequality, it->option, shift, system_.response(list_.at[it->inequality])});
      }
    }
    return candidates_.size() > known;
  }

  void couple_new_candidates() {
    const int old = static_cast<int>(unknowns_.size()), count = static_cast<int>(candidates_.size());
    coupling_.conservativeResize(count, count);
    unknowns_.conservativeResizeLike(Vector::Zero(count));
    for (int i = old; i < count; ++i) {
      for (int j = 0; j <= i; ++j) {
        const Candidate &a = candidates_[i], &b = candidates_[j];
        double entry =
            list_.sign[a.inequality] * list_.sign[b.inequality] * system_.schur_entry(a.response, b.response);
        if (a.inequality == b.inequality) {
          entry += a.is_distance() || b.is_distance() ? -1 / weights_[a.inequality]
                   : a.option == kEnter               ? 1 / kActiveWeight
                                                      : 1 / kTightWeight;
        }
        coupling_(i, j) = a.reading() * entry * b.shift;
        coupling_(j, i) = b.reading() * entry * a.shift;
      }
    }
  }

  bool settle_candidates() {
    couple_new_candidates();
    const int count = static_cast<int>(candidates_.size());
    Vector constant(count), lower = Vector::Zero(count), upper = Vector::Constant(count, kInfinity);
    for (int k = 0; k < count; ++k) {
      const int i = candidates_[k].inequality;
      constant[k] = -candidates_[k].reading() * base_values_[i];
      switch (candidates_[k].option) {
        case kEnter:
          lower[k] = -z_[i], upper[k] = penalty_[i] - z_[i];
          break;
        case kRelease:
          constant[k] += z_[i];
          break;
        case kViolate:
          constant[k] += penalty_[i] - z_[i];
          break;
        case kTighten:
          lower[k] = -kInfinity;
      }
    }
    const ActiveSetResult result = solve_active_set(coupling_, Vector::Zero(count), RowMatrix(0, count),
                                                    constant, lower, upper, unknowns_, kMostPivots - pivots_);
    pivots_ += result.pivots;
    if (!result.solved) return false;
    unknowns_ = result.z;
    solve();
    return true;
  }

  void move() {
    Iterate& iterate = program_.iterate;
    Vector z = (z_ + shifts_ + weights_.cwiseProduct(change_)).cwiseMax(0).cwiseMin(penalty_);
    for (int k = 0; k < unknowns_.size(); ++k) {
      if (unknowns_[k] == 0) continue;
      const int i = candidates_[k].inequality;
      if (candidates_[k].is_distance()) z[i] = candidates_[k].option == kRelease ? 0 : penalty_[i];
    }
    iterate.state += step_.state;
    iterate.prices += step_.prices;
    iterate.outputs += step_.outputs;
    iterate.multipliers = z;
    program_.keep_net_multipliers();
    program_.put_outputs_on_bounds();
    program_.evaluate();
  }

  Program& program_;
  KktSystem& system_;
  const Inequalities& list_;
  const Vector &z_, &penalty_;
  std::vector<int> active_;
  Vector weights_, base_values_, shifts_, change_, unknowns_;
  Step step_;
  std::vector<Candidate> candidates_;
  std::vector<unsigned char> tried_;
  RowMatrix coupling_;
  int pivots_ = 0;
  bool too_far_ = false;
};

}  // namespace

bool take_exact_step(Program& program, KktSystem& system, bool reuse, double proximity) {
  return ExactStep(program, system).run(reuse, proximity);
}

double downward_curvature(const Program& program, KktSystem& system, bool reuse) {
  const Vector flags = flags_of(program, active_inequalities(program));
  if (reuse && system.has_active_set(flags) && system.prices_are_near()) return 0;
  system.take_gradient();
  return factorise_active(program, system, flags, -1) ? system.correction() : kInfinity;
}

bool factorise_active(const Program& program, KktSystem& system, const Vector& flags, double most_drift,
                      double proximity) {
  if (system.has_active_set(flags) && system.drift() <= most_drift) return true;
  Vector weights = kActiveWeight * flags;
  for (std::size_t i = 0; i < program.slopes().size(); ++i) {
    const double steep = steepness(program.slopes()[i]);
    double& weight = weights[program.first_limit() + i];
    if (steep <= kSteepSlope) weight = std::min(weight, kMostCondensedWeight / steep);
  }
  system.forget_corrections();
  return system.factorise(weights, proximity, false) >= 0;
}

}  // namespace lmpcore
