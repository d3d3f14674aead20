#include "lmpcore/exact_step.hpp"

#include <algorithm>

#include "lmpcore/active_set.hpp"

namespace lmpcore {
namespace {

// A held inequality is a stiff spring that is preloaded with its multiplier, so it is exact at a fixed point.
// Stiffer would converge in fewer passes, but releasing it would cancel too many digits.
constexpr double kStiffness = 1e8, kMostStiffnessInState = 1e11, kTightStiffness = 1e12;

// Keeps a free output with a linear cost from being singular. It too vanishes at a fixed point.
constexpr double kProximity = 1e-7;

// Old factors serve until the state is this far from where they were made.
constexpr double kMostDrift = 2e-3;

// A longer step could cross over to another solution of the power flow.
constexpr double kLongestExactStride = 0.4;

constexpr int kFirstBatch = 30;
constexpr double kExcessTolerance = 1e-10, kMultiplierTolerance = 1e-9, kInherited = 3e-9;
constexpr int kMostRounds = 40, kMostDoubts = 400;

// What an inequality in doubt may do. Each gives the small problem one unknown.
enum Option : unsigned char {
  kEnter = 1,    // it is not held: a change of its multiplier
  kRelease = 2,  // it is held: the distance it comes away, once its multiplier is zero
  kYield = 4,    // it is held: its violation, once its multiplier is at the penalty
  kTighten = 8,  // it is held but nearly depends on others, so its spring is too soft: an extra force
};

struct Doubt {
  int inequality;
  Option option;
  double force;  // for a unit of the unknown
  KktSystem::Response response;

  bool is_distance() const { return option == kRelease || option == kYield; }
  // The condition's change for a unit fall in the excess.
  double reading() const { return is_distance() ? -force : 1; }
};

class ExactStep {
 public:
  ExactStep(AcProgram& program, KktSystem& system)
      : program_(program),
        system_(system),
        z_(program.iterate.multipliers),
        penalty_(program.penalty()),
        stiffness_(system.stiffness()) {}

  bool run(bool reuse) {
    const Vector held = (z_.array() > 0 && z_.array() < penalty_.array()).cast<double>();
    if (!factorise_holding(program_, system_, held, reuse ? kMostDrift : -1)) return false;
    base_forces_ = z_ + stiffness_.cwiseProduct(program_.excess());
    system_.solve(base_forces_, step_);
    base_excess_ = program_.excess() + step_.excess;
    forces_ = base_forces_;
    doubted_.assign(z_.size(), 0);
    for (int round = 0; add_doubts(); ++round) {
      if (round == kMostRounds || static_cast<int>(doubts_.size()) > kMostDoubts || !settle_doubts()) {
        return false;
      }
    }
    if (program_.point().stride(step_.state) > kLongestExactStride) return false;
    move();
    return true;
  }

 private:
  // Adds the worst of the inequalities that the current step gets wrong, as many held ones as others.
  bool add_doubts() {
    struct Wrong {
      double by;
      int inequality;
      Option option;
    };
    std::vector<Wrong> wrong[2];
    auto note = [&](double by, int i, Option option) {
      if (!(doubted_[i] & option)) wrong[option == kEnter].push_back({by, i, option});
    };
    const bool tightened =
        std::any_of(doubts_.begin(), doubts_.end(), [](auto& d) { return d.option == kTighten; });
    for (int i = 0; i < z_.size(); ++i) {
      const double before = program_.excess()[i], after = before + step_.excess[i];
      if (stiffness_[i] == 0) {
        if ((z_[i] > 0 ? -after : after) > kExcessTolerance) note(std::abs(after), i, kEnter);
        continue;
      }
      const double z = forces_[i] + stiffness_[i] * step_.excess[i];
      if (z < -kMultiplierTolerance) note(-z, i, kRelease);
      if (z > penalty_[i]) note(z - penalty_[i], i, kYield);
      const bool lingers = std::abs(before) > 5 * kExcessTolerance && after / before > 0.3;
      // Tightening one end of a branch can pass its whole error to the other, which had none.
      const bool inherits = tightened && std::abs(after) > std::max(kInherited, 3 * std::abs(before));
      if (!doubted_[i] && (lingers || inherits)) note(0, i, kTighten);
    }
    const std::size_t known = doubts_.size(), most = kFirstBatch + known / 2;
    for (std::vector<Wrong>& list : wrong) {
      const auto end = list.begin() + std::min(most, list.size());
      std::partial_sort(list.begin(), end, list.end(), [](auto& a, auto& b) { return a.by > b.by; });
      for (auto it = list.begin(); it != end; ++it) {
        const double d = stiffness_[it->inequality], force = it->option == kRelease ? d
                                                             : it->option == kYield ? -d
                                                                                    : 1;
        doubted_[it->inequality] |= it->option;
        doubts_.push_back({it->inequality, it->option, force, system_.response(it->inequality)});
      }
    }
    return doubts_.size() > known;
  }

  void couple_new_doubts() {
    const int old = static_cast<int>(unknowns_.size()), count = static_cast<int>(doubts_.size());
    coupling_.conservativeResize(count, count);
    unknowns_.conservativeResizeLike(Vector::Zero(count));
    for (int i = old; i < count; ++i) {
      for (int j = 0; j <= i; ++j) {
        const Doubt &a = doubts_[i], &b = doubts_[j];
        double compliance = system_.compliance(a.response, b.response);
        if (a.inequality == b.inequality) {
          compliance += a.is_distance() || b.is_distance() ? -1 / stiffness_[a.inequality]
                        : a.option == kEnter               ? 1 / kStiffness
                                                           : 1 / kTightStiffness;
        }
        coupling_(i, j) = a.reading() * compliance * b.force;
        coupling_(j, i) = b.reading() * compliance * a.force;
      }
    }
  }

  bool settle_doubts() {
    couple_new_doubts();
    const int count = static_cast<int>(doubts_.size());
    Vector constant(count), lower = Vector::Zero(count), upper = Vector::Constant(count, kInfinity);
    for (int k = 0; k < count; ++k) {
      const int i = doubts_[k].inequality;
      constant[k] = -doubts_[k].reading() * base_excess_[i];
      switch (doubts_[k].option) {
        case kEnter:
          lower[k] = -z_[i], upper[k] = penalty_[i] - z_[i];
          break;
        case kRelease:
          constant[k] += z_[i];
          break;
        case kYield:
          constant[k] += penalty_[i] - z_[i];
          break;
        case kTighten:
          lower[k] = -kInfinity;
      }
    }
    const ActiveSetResult result = solve_active_set(coupling_, Vector::Zero(count), RowMatrix(0, count),
                                                    constant, lower, upper, unknowns_);
    if (!result.solved) return false;
    unknowns_ = result.z;
    forces_ = base_forces_;
    for (int k = 0; k < count; ++k) forces_[doubts_[k].inequality] += doubts_[k].force * unknowns_[k];
    system_.solve(forces_, step_);
    return true;
  }

  void move() {
    Iterate& iterate = program_.iterate;
    const Offers& offers = program_.offers();
    Vector z = (forces_ + stiffness_.cwiseProduct(step_.excess)).cwiseMax(0).cwiseMin(penalty_);
    for (int k = 0; k < unknowns_.size(); ++k) {
      if (unknowns_[k] == 0) continue;
      const int i = doubts_[k].inequality;
      if (doubts_[k].is_distance()) z[i] = doubts_[k].option == kRelease ? 0 : penalty_[i];
    }
    iterate.state += step_.state;
    iterate.prices += step_.prices;
    iterate.outputs = (iterate.outputs + step_.outputs).cwiseMax(offers.lower).cwiseMin(offers.upper);
    for (int j = 0, count = program_.output_count(); j < count; ++j) {
      if (z[program_.first_bound() + j] > 0) iterate.outputs[j] = offers.upper[j];
      if (z[program_.first_bound() + count + j] > 0) iterate.outputs[j] = offers.lower[j];
    }
    iterate.multipliers = z;
    program_.keep_net_multipliers();
    program_.evaluate();
  }

  AcProgram& program_;
  KktSystem& system_;
  const Vector &z_, &penalty_, &stiffness_;
  Vector base_forces_, base_excess_, forces_, unknowns_;
  Step step_;
  std::vector<Doubt> doubts_;
  std::vector<unsigned char> doubted_;
  RowMatrix coupling_;
};

}  // namespace

bool take_exact_step(AcProgram& program, KktSystem& system, bool reuse) {
  return ExactStep(program, system).run(reuse);
}

bool factorise_holding(const AcProgram& program, KktSystem& system, const Vector& flags, double most_drift) {
  if (system.holds(flags) && system.drift() <= most_drift) return true;
  Vector stiffness = kStiffness * flags;
  for (std::size_t i = 0; i < program.rows().size(); ++i) {
    const Slope<double>& s = program.rows()[i].slope[0];
    double& d = stiffness[program.first_watched() + i];
    d = std::min(d, kMostStiffnessInState / (1 + s.d * s.d + s.a * s.a));
  }
  return system.factorise(stiffness, kProximity, 0) >= 0;
}

}  // namespace lmpcore
