#include "lmpcore/dispatch/barrier.hpp"

#include <algorithm>

#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

constexpr double kFirstMu = 0.1, kLeastMu = 1e-13;
constexpr double kWidening = 1e-9;  // of every bound, so that a pair of bounds with no room has an inside
constexpr double kLeastCurvature = 1e-9;
constexpr double kDear = 10;  // in typical prices; a variable this dear starts almost unused
constexpr double kLongestStep = 1;
constexpr int kMostHalvings = 6;

// A predicted step is this many times the longest that keeps every slack and multiplier positive. The few
// that it would take past zero stop short, and leave a residual that the next steps clear.
constexpr double kOvershoot = 2;

// A predictor that can be followed less far than the first has less of its second order cancelled. A
// direction that can be followed less far than the second gets a centrality corrector.
constexpr double kTrusted = 0.5, kLongEnough = 0.9;

// In mean products: the largest second-order term that is cancelled, and the least product after a step.
constexpr double kMostSecondOrder = 100, kLeastProduct = 0.01;

// The largest fall for a unit step, as a share of the value.
template <class Values, class Change>
double steepest(const Values& values, const Change& change) {
  return values.size() == 0 ? 0 : -(change.array() / values.array()).minCoeff();
}

}  // namespace

Barrier::Barrier(Program& program, KktSystem& system, Manner manner, double warmth)
    : program_(program), system_(system), manner_(manner), mu_(kFirstMu) {
  const Iterate earlier = program.iterate;
  const Vector values = program.values();
  system_.forget_corrections();
  program_.iterate.prices.setZero();
  for (int t = 0; t < program.interval_count(); ++t) choose_state(t), choose_outputs(program.interval(t));
  program_.evaluate();
  adopt_new_limits();
  if (warmth > 0) move_towards(earlier, values, warmth);
}

void Barrier::choose_state(int t) {
  const Interval& own = program_.interval(t);
  const int n = own.bus_count();
  const VoltageBand& band = own.grid->band;
  auto state = own.states(program_.iterate.state);
  own.states(program_.iterate.prices).head(n).setConstant(own.weight);
  if (t > 0 && program_.interval(t - 1).grid == own.grid) {
    state = program_.interval(t - 1).states(program_.iterate.state);
    return;
  }
  state = system_.resting_state(t);
  if (own.grid->measure.equations == Equations::kDc) state.tail(n).setOnes();
  const Vector inset = 0.1 * (band.upper - band.lower).cwiseMin(0.4);
  const Vector moves =
      state.tail(n).cwiseMax(band.lower + inset).cwiseMin(band.upper - inset) - state.tail(n);
  // A coupler may join buses whose bands do not meet. If the bands are soft, they give way from the start.
  const std::vector<Branch>& branches = own.grid->network->branches();
  auto is_torn = [&](const Branch& b) { return std::abs(b.series * (moves[b.from] - moves[b.to])) > 1e3; };
  if (band.penalty == kInfinity || std::none_of(branches.begin(), branches.end(), is_torn))
    state.tail(n) += moves;
}

// Active outputs share the load in proportion to their ranges, and the rest start in the middle of theirs.
// A range far wider than the load counts only as far as the load.
void Barrier::choose_outputs(const Interval& own) {
  const Offers& offers = own.offers;
  const Vector supply = offers.columns.transpose() * own.states(program_.iterate.prices) / own.weight;
  const double load = own.demand.head(own.bus_count()).sum(), most = std::max(1.0, std::abs(load));
  const Vector low = offers.lower.cwiseMax((offers.upper.array() - 2 * most).min(-most).matrix());
  const Vector high = offers.upper.cwiseMin((low.array() + 2 * most).max(most).matrix());
  const auto cost = offers.linear.array();
  const auto dear =
      cost >= kDear || (cost > 0 && supply.array() <= 0 && low.array() == 0 && high.array() > most);
  const Vector range = (supply.array() > 0 && !dear).select(high - low, 0);
  const double room = supply.dot(range);
  const double share = room > 0 ? std::clamp((1.02 * load - supply.dot(low)) / room, 0.1, 0.9) : 0.5;
  const Vector little = (mu_ * offers.linear.cwiseMax(kDear).cwiseInverse()).cwiseMin((high - low) / 2);
  own.outputs(program_.iterate.outputs) =
      low + dear.select(little, (range.array() > 0).select(share * range, (high - low) / 2));
}

// After Skajaa, Andersen and Ye: between an optimum and a central point, every product is still well above
// zero.
void Barrier::move_towards(const Iterate& earlier, const Vector& values, double share) {
  Iterate& now = program_.iterate;
  auto blend = [&](Vector& own, const auto& other) { own += share * (other - own); };
  blend(now.state, earlier.state), blend(now.outputs, earlier.outputs), blend(now.prices, earlier.prices);
  blend(now.multipliers, earlier.multipliers), blend(slack_, (-values).cwiseMax(0));
  blend(violation_, values(soft_).cwiseMax(0));
  blend(violation_multiplier_, program_.penalty()(soft_) - earlier.multipliers(soft_));
  program_.evaluate();
  mu_ = gap();
}

void Barrier::adopt_new_limits() {
  const int old = static_cast<int>(slack_.size()), count = program_.inequality_count();
  if (old == count) return;
  const Inequalities& list = program_.inequalities();
  Vector& z = program_.iterate.multipliers;
  slack_.conservativeResize(count);
  const auto old_soft = soft_.size();
  for (int i = old; i < count; ++i) {
    slack_[i] = kWidening - program_.values()[i];
    if (list.at[i] >= program_.first_row() || slack_[i] <= 0)
      slack_[i] = std::max(slack_[i], 0.1 * std::max(std::abs(list.bound[i]), 0.01));
    z[i] = std::min(mu_ / slack_[i], list.penalty[i] / 2);
    if (list.penalty[i] < kInfinity) soft_.push_back(i);
  }
  violation_.conservativeResize(soft_.size()), violation_multiplier_.conservativeResize(soft_.size());
  for (auto k = old_soft; k < soft_.size(); ++k) {
    violation_multiplier_[k] = list.penalty[soft_[k]] - z[soft_[k]];
    violation_[k] = mu_ / violation_multiplier_[k];
  }
  filter_.clear();
}

// The mean product after steps of these lengths along the direction.
double Barrier::gap(double primal, double dual) const {
  const Vector& z = program_.iterate.multipliers;
  Vector sums(program_.interval_count() + 1);
  program_.each_group([&](int group, auto whole) {
    // Limits that were monitored since the last step come last, and have no slack yet.
    const auto part =
        Eigen::seqN(whole.first(), std::min<Eigen::Index>(whole.size(), slack_.size() - whole.first()));
    sums[group] =
        primal == 0 ? slack_(part).dot(z(part))
                    : (slack_(part) + primal * now_.slack(part)).dot(z(part) + dual * now_.multipliers(part));
  });
  const double soft = primal == 0 ? violation_.dot(violation_multiplier_)
                                  : (violation_ + primal * now_.violation)
                                        .dot(violation_multiplier_ - dual * now_.multipliers(soft_));
  return (sums.sum() + soft) / std::max<double>(slack_.size() + violation_.size(), 1);
}

// Near a saddle between twin units, equal targets would hold the iterate on the ridge for ever.
template <class Part>
void Barrier::aim_at_centre(Part part, Vector& targets) const {
  targets(part).setConstant(mu_);
  for (auto i = part.first(); perturbed_ && i < part.first() + part.size(); ++i)
    targets[i] *= 1 + scatter_of(i);
}

// Calls visit(place among the soft ones, inequality).
template <class Part, class Visit>
void Barrier::each_soft(Part part, Visit visit) const {
  auto k = std::lower_bound(soft_.begin(), soft_.end(), part.first()) - soft_.begin();
  for (; k < violation_.size() && soft_[k] < part.first() + part.size(); ++k) visit(k, soft_[k]);
}

// Aims at v w = violation_target, and at the s z that aim(inequalities) puts into the new direction's
// targets. The direction so far becomes the last.
template <class Aim>
void Barrier::find_direction(Aim aim, const Vector& violation_target) {
  std::swap(now_, last_);
  for (Vector* part : {&now_.targets, &now_.slack, &now_.multipliers}) part->resize(slack_.size());
  program_.sum_by_quantity(by_quantity_, [&](auto part) {
    aim(part);
    now_.multipliers(part) =
        weights_(part).array() *
        ((program_.values()(part) + now_.targets(part).cwiseProduct(per_multiplier_(part))).array() -
         kWidening);
    each_soft(part, [&](auto k, int i) {
      now_.multipliers[i] -= weights_[i] * violation_target[k] / violation_multiplier_[k];
    });
    return now_.multipliers(part);
  });
  system_.solve(by_quantity_, now_.step);
  Matrix falls(2, program_.interval_count() + 1);
  program_.each_group([&](int group, auto part) {
    program_.by_inequality(group, now_.step.quantities, change_);
    const auto i = part.first();
    kernels().finish_direction(
        {weights_.data() + i, slack_.data() + i, per_slack_.data() + i, per_multiplier_.data() + i,
         now_.targets.data() + i, change_.data() + i, now_.multipliers.data() + i, now_.slack.data() + i},
        static_cast<int>(part.size()), &falls(0, group));
  });
  now_.violation =
      (violation_target - violation_.cwiseProduct(violation_multiplier_ - now_.multipliers(soft_)))
          .cwiseQuotient(violation_multiplier_);
  now_.primal = 1 / std::max({falls.row(0).maxCoeff(), steepest(violation_, now_.violation), 1e-3});
  now_.dual = 1 / std::max({falls.row(1).maxCoeff(),
                            steepest(violation_multiplier_, -now_.multipliers(soft_)), 1e-3});
}

// Mehrotra's rule: see how far a step towards mu = 0 gets, then choose mu and cancel that step's second
// order.
void Barrier::predict_and_correct() {
  const double before = gap();
  find_direction([&](auto part) { now_.targets(part).setZero(); }, Vector::Zero(violation_.size()));
  const double after = gap(std::min(now_.primal, 1.0), std::min(now_.dual, 1.0));
  const double fall = before > 0 ? std::pow(after / before, 3) : 0;
  mu_ = std::max(before * std::clamp(fall, convex_ ? 0.0 : 0.3, 1.0), kLeastMu);
  const Vector violation_target = mu_ + now_.violation.array() * now_.multipliers(soft_).array();
  const double share = std::min(1.0, std::sqrt(now_.primal * now_.dual) / kTrusted),
               most = kMostSecondOrder * before;
  auto aim = [&](auto part) {
    aim_at_centre(part, now_.targets);
    now_.targets(part) -=
        (share * last_.slack(part).cwiseProduct(last_.multipliers(part))).cwiseMax(-most).cwiseMin(most);
  };
  find_direction(aim, violation_target);
  // A horizon's solves wait for memory, so that the corrector would cost more than the passes that it saves.
  if (program_.interval_count() == 1 && std::min(now_.primal, now_.dual) < kLongEnough)
    correct_centrality(violation_target);
}

// Gondzio's corrector: the products that a longer step would leave far from mu get targets that make up for
// it.
void Barrier::correct_centrality(const Vector& violation_target) {
  const double primal = std::min(1.5 * now_.primal + 0.3, 1.0), dual = std::min(1.5 * now_.dual + 0.3, 1.0);
  const double least = mu_ / 10, most = 10 * mu_;
  const Vector& z = program_.iterate.multipliers;
  auto aim = [&](auto part) {
    auto products = change_(part);
    products =
        (slack_(part) + primal * last_.slack(part)).cwiseProduct(z(part) + dual * last_.multipliers(part));
    now_.targets(part) =
        last_.targets(part) + (products.cwiseMax(least).cwiseMin(most) - products).cwiseMax(-most);
  };
  find_direction(aim, violation_target);
  auto reach = [](const Direction& d) { return std::min(d.primal, 1.0) + std::min(d.dual, 1.0); };
  if (!(reach(now_) >= reach(last_))) std::swap(now_, last_);
}

void Barrier::lower_mu_when_centred() {
  const Vector products = slack_.cwiseProduct(program_.iterate.multipliers);
  const double fixed = std::max(largest(program_.mismatch()), program_.optimality_error());
  auto off_centre = [&] {
    aim_at_centre(Eigen::seqN(0, products.size()), change_);
    return std::max(fixed, largest(products - change_));
  };
  while (mu_ > kLeastMu && off_centre() < 10 * mu_) {
    mu_ = std::max(kLeastMu, std::min(mu_ / 5, std::pow(mu_, 1.5)));
    filter_.clear();
  }
  if (manner_ == Manner::kCentreFirst && mu_ < kFirstMu) manner_ = Manner::kQuick;
  auto aim = [&](auto part) { aim_at_centre(part, now_.targets); };
  is_quick() ? predict_and_correct() : find_direction(aim, Vector::Constant(violation_.size(), mu_));
}

bool Barrier::step() {
  adopt_new_limits();
  for (Vector* part : {&weights_, &per_slack_, &per_multiplier_, &change_}) part->resize(slack_.size());
  program_.sum_by_quantity(by_quantity_, [&](auto part) {
    const auto z = program_.iterate.multipliers(part);
    per_slack_(part) = slack_(part).cwiseInverse(), per_multiplier_(part) = z.cwiseInverse();
    weights_(part) = z.cwiseProduct(per_slack_(part));
    each_soft(part, [&](auto k, int i) {
      weights_[i] = 1 / (1 / weights_[i] + violation_[k] / violation_multiplier_[k]);
    });
    return weights_(part).cwiseProduct(program_.inequalities().sign(part));
  });
  system_.take_gradient();
  const double correction = system_.factorise(by_quantity_, kLeastCurvature, is_quick());
  if (correction < 0) return false;
  convex_ = correction == 0, perturbed_ = perturbed_ || (!convex_ && mu_ < 1e-3);
  is_quick() ? predict_and_correct() : lower_mu_when_centred();
  if (!std::isfinite(now_.step.state.sum() + now_.multipliers.sum())) return false;
  const double fraction = std::clamp(1 - mu_, is_quick() ? 0.9 : 0.99, 0.99999);
  advance(std::min(fraction * now_.primal, 1.0), std::min(fraction * now_.dual, 1.0));
  return true;
}

// Steps of these lengths keep every slack and multiplier positive.
void Barrier::advance(double primal, double dual) {
  const double size = program_.step_size(now_.step.state);
  // A step that is too long for the linear model is not made longer.
  const double stretch = is_quick() && primal * size < kLongestStep ? kOvershoot : 1;
  const double primal_fall = stretch > 1 ? std::min((1 + primal) / 2, 0.9995) : 1,
               dual_fall = stretch > 1 ? std::min((1 + dual) / 2, 0.9995) : 1;
  primal = std::min({stretch * primal, 1.0, kLongestStep / size}), dual = std::min(stretch * dual, 1.0);
  Vector& z = program_.iterate.multipliers;
  for (int k = 0; k < violation_.size(); ++k) {
    double& change = now_.multipliers[soft_[k]];
    change = std::clamp(change, -dual_fall / dual * z[soft_[k]], dual_fall / dual * violation_multiplier_[k]);
    violation_multiplier_[k] -= dual * change;
  }
  now_.violation = now_.violation.cwiseMax(-primal_fall / primal * violation_);
  program_.each_group([&](int, auto part) {
    now_.slack(part) = now_.slack(part).cwiseMax(-primal_fall / primal * slack_(part));
    z(part) += (dual * now_.multipliers(part)).cwiseMax(-dual_fall * z(part));
  });
  is_quick() ? move_primal(primal) : search_line(primal);
  // Prices that outrun a short primal step make the Hessian indefinite. A horizon's step is the shortest of
  // all its intervals', and would hold the prices of the others back.
  const bool together = is_quick() && program_.interval_count() == 1;
  program_.iterate.prices += (together ? std::min(primal, dual) : dual) * now_.step.prices;
  if (is_quick()) raise_least_products();
}

// A slack and a multiplier that are both small would block every later step. The smaller of them is raised.
void Barrier::raise_least_products() {
  const double least = kLeastProduct * gap();
  Vector& z = program_.iterate.multipliers;
  program_.each_group([&](int, auto part) {
    for (auto i = part.first(), end = i + part.size(); i < end; ++i) {
      if (slack_[i] * z[i] >= least || program_.penalty()[i] < kInfinity) continue;
      slack_[i] > z[i] ? z[i] = least / slack_[i] : slack_[i] = least / z[i];
    }
  });
}

void Barrier::move_primal(double change) {
  program_.each_group([&](int group, auto part) {
    slack_(part) += change * now_.slack(part);
    if (group == program_.interval_count()) return;
    const Interval& own = program_.interval(group);
    own.states(program_.iterate.state) += change * own.states(now_.step.state);
    own.outputs(program_.iterate.outputs) += change * own.outputs(now_.step.outputs);
  });
  violation_ += change * now_.violation;
  program_.evaluate();
}

double Barrier::infeasibility() const {
  Vector residual = (program_.values() + slack_).array() - kWidening;
  residual(soft_) -= violation_;
  return program_.mismatch().lpNorm<1>() + residual.lpNorm<1>();
}

double Barrier::merit() const {
  return program_.cost() + program_.penalty()(soft_).dot(violation_) -
         mu_ * (slack_.array().log().sum() + violation_.array().log().sum());
}

// A filter: a point must beat each earlier one in either infeasibility or merit.
void Barrier::search_line(double length) {
  filter_.emplace_back(infeasibility(), merit());
  const double ceiling = std::max(10 * filter_.back().first, 1.0);
  move_primal(length);
  for (int halvings = 0; halvings < kMostHalvings; ++halvings) {
    const double h = infeasibility(), f = merit();
    auto beaten = [&](const auto& old) {
      return h < (1 - 1e-5) * old.first || f < old.second - 1e-8 * old.first;
    };
    if (h < 1e-7 || (h < ceiling && std::all_of(filter_.begin(), filter_.end(), beaten))) return;
    length /= 2;
    move_primal(-length);
  }
  filter_.clear();
}

BarrierReport Barrier::report() const {
  const bool all_hard = soft_.empty() && slack_.size() == program_.inequality_count();
  Vector over = Vector::Zero(program_.interval_count() + 1);
  program_.each_group([&](int group, auto part) {
    auto values = program_.values()(part);
    auto hard = (program_.penalty()(part).array() == kInfinity).select(values, 0);
    if (part.size() > 0) over[group] = std::max(all_hard ? values.maxCoeff() : hard.maxCoeff(), 0.0);
  });
  return {gap(), {largest(program_.mismatch()), largest(over), program_.optimality_error()}};
}

void Barrier::cross_over() {
  adopt_new_limits();
  saved_ = program_.iterate;
  Vector& z = program_.iterate.multipliers;
  program_.keep_net_multipliers();
  z = (z.array() > slack_.array()).select(z, 0);
  for (std::size_t k = 0; k < soft_.size(); ++k) {
    if (violation_[k] > violation_multiplier_[k]) z[soft_[k]] = program_.penalty()[soft_[k]];
  }
}

void Barrier::return_to_path() {
  require_size(saved_.multipliers.size(), slack_.size(), "the saved iterate");
  saved_.multipliers.conservativeResizeLike(Vector::Zero(program_.inequality_count()));
  program_.iterate = saved_;
  program_.evaluate();
  adopt_new_limits();
}

}  // namespace lmpcore
