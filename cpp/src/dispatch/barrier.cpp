#include "lmpcore/dispatch/barrier.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

constexpr double kFirstMu = 0.1, kLeastMu = 1e-13;
constexpr double kWidening = 1e-9;  // of every bound, so that a pair of bounds with no room has an inside
constexpr double kLeastCurvature = 1e-9;
constexpr double kDear = 10;  // in typical prices; a variable this dear starts almost unused
constexpr double kLongestStep = 1;
constexpr int kMostHalvings = 6;

// The longest step, up to one, that goes at most `fraction` of the way from `values` to zero.
double longest_step(const Vector& values, const Vector& change, double fraction) {
  if (values.size() == 0) return 1;
  const double steepest = -(change.array() / values.array()).minCoeff();
  return steepest > fraction ? fraction / steepest : 1;
}

}  // namespace

Barrier::Barrier(Program& program, KktSystem& system, bool careful, double first_mu)
    : program_(program), system_(system), careful_(careful), mu_(first_mu > 0 ? first_mu : kFirstMu) {
  const Vector multipliers = program.iterate.multipliers;
  system_.forget_corrections();
  if (first_mu == 0) {
    program_.iterate.prices.setZero();
    for (int t = 0; t < program.interval_count(); ++t) choose_state(t), choose_outputs(program.interval(t));
  }
  program_.evaluate();
  adopt_new_limits();
  if (first_mu > 0) centre(multipliers);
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
  const Vector inset = 0.1 * (band.upper - band.lower).cwiseMin(0.4);
  state.tail(n) = state.tail(n).cwiseMax(band.lower + inset).cwiseMin(band.upper - inset);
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

// Moves each slack and its multiplier to the product mu, and keeps their difference.
void Barrier::centre(const Vector& multipliers) {
  Vector& z = program_.iterate.multipliers;
  const Eigen::ArrayXd lead = (-program_.values()).cwiseMax(0) - multipliers;
  const Eigen::ArrayXd larger = (lead.abs() + (lead.square() + 4 * mu_).sqrt()) / 2;
  slack_ = (lead > 0).select(larger, mu_ / larger);
  z = mu_ / slack_.array();
  for (std::size_t k = 0; k < soft_.size(); ++k) {
    const int i = soft_[k];
    const double penalty = program_.penalty()[i];
    const double least = std::min(mu_ / std::max(program_.values()[i], std::sqrt(mu_)), penalty / 2);
    violation_multiplier_[k] = std::max(penalty - z[i], least),
    violation_[k] = mu_ / violation_multiplier_[k];
    z[i] = std::min(z[i], penalty - least);
  }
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
    if (list.at[i] >= program_.first_row())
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

double Barrier::gap() const {
  return (slack_.dot(program_.iterate.multipliers.head(slack_.size())) +
          violation_.dot(violation_multiplier_)) /
         std::max<double>(slack_.size() + violation_.size(), 1);
}

// Aims at slack * multiplier = slack_target and violation * its multiplier = violation_target.
void Barrier::find_direction(const Vector& slack_target, const Vector& violation_target) {
  const Vector& z = program_.iterate.multipliers;
  const Vector centred_slack = slack_target.cwiseQuotient(z);
  multiplier_step_ = (program_.values() + centred_slack).array() - kWidening;
  multiplier_step_(soft_) -= violation_target.cwiseQuotient(violation_multiplier_);
  system_.solve(program_.by_quantity(weights_.cwiseProduct(multiplier_step_)), step_);
  const Inequalities& list = program_.inequalities();
  multiplier_step_ =
      weights_.cwiseProduct(multiplier_step_ + list.sign.cwiseProduct(step_.quantities(list.at)));
  slack_step_ = centred_slack - slack_ - slack_.cwiseProduct(multiplier_step_).cwiseQuotient(z);
  violation_step_ =
      (violation_target - violation_.cwiseProduct(violation_multiplier_ - multiplier_step_(soft_)))
          .cwiseQuotient(violation_multiplier_);
}

std::pair<double, double> Barrier::longest_steps(double fraction) const {
  return {std::min(longest_step(slack_, slack_step_, fraction),
                   longest_step(violation_, violation_step_, fraction)),
          std::min(longest_step(program_.iterate.multipliers, multiplier_step_, fraction),
                   longest_step(violation_multiplier_, -multiplier_step_(soft_), fraction))};
}

// Near a saddle between twin units, equal targets would hold the iterate on the ridge for ever.
Vector Barrier::central_target() const {
  if (!perturbed_) return Vector::Constant(slack_.size(), mu_);
  return Vector::NullaryExpr(slack_.size(), [&](Eigen::Index i) { return mu_ * (1 + scatter_of(i)); });
}

// Mehrotra's rule: see how far a step towards mu = 0 gets, then choose mu and cancel that step's second
// order.
void Barrier::predict_and_correct(bool convex) {
  const Vector& z = program_.iterate.multipliers;
  const double now = gap();
  if (slack_.size() == 0) return find_direction(slack_, violation_);
  find_direction(Vector::Zero(slack_.size()), Vector::Zero(violation_.size()));
  const auto [primal, dual] = longest_steps(1);
  const double reached =
      ((slack_ + primal * slack_step_).dot(z + dual * multiplier_step_) +
       (violation_ + primal * violation_step_).dot(violation_multiplier_ - dual * multiplier_step_(soft_))) /
      static_cast<double>(slack_.size() + violation_.size());
  mu_ = std::max(now * std::clamp(std::pow(reached / now, 3), convex ? 0.0 : 0.3, 1.0), kLeastMu);
  find_direction(central_target() - slack_step_.cwiseProduct(multiplier_step_),
                 mu_ + violation_step_.array() * multiplier_step_(soft_).array());
}

void Barrier::lower_mu_when_centred() {
  const Vector products = slack_.cwiseProduct(program_.iterate.multipliers);
  const double fixed = std::max(largest(program_.mismatch()), program_.optimality_error());
  while (mu_ > kLeastMu && std::max(fixed, largest(products - central_target())) < 10 * mu_) {
    mu_ = std::max(kLeastMu, std::min(mu_ / 5, std::pow(mu_, 1.5)));
    filter_.clear();
  }
  find_direction(central_target(), Vector::Constant(violation_.size(), mu_));
}

bool Barrier::step() {
  adopt_new_limits();
  weights_ = slack_.cwiseQuotient(program_.iterate.multipliers);
  weights_(soft_) += violation_.cwiseQuotient(violation_multiplier_);
  weights_ = weights_.cwiseInverse();
  const Vector by_quantity = program_.by_quantity(weights_.cwiseProduct(program_.inequalities().sign));
  const double correction = system_.factorise(by_quantity, kLeastCurvature, !careful_);
  if (correction < 0) return false;
  if (correction > 0 && mu_ < 1e-3) perturbed_ = true;
  careful_ ? lower_mu_when_centred() : predict_and_correct(correction == 0);
  if (!std::isfinite(step_.state.sum() + multiplier_step_.sum())) return false;
  advance();
  return true;
}

void Barrier::advance() {
  auto [primal, dual] = longest_steps(std::clamp(1 - mu_, 0.99, 0.99999));
  primal = std::min(primal, kLongestStep / program_.step_size(step_.state));
  careful_ ? search_line(primal) : move_primal(primal);
  program_.iterate.prices += dual * step_.prices;
  program_.iterate.multipliers += dual * multiplier_step_;
  violation_multiplier_ -= dual * multiplier_step_(soft_);
}

void Barrier::move_primal(double change) {
  program_.iterate.state += change * step_.state;
  program_.iterate.outputs += change * step_.outputs;
  slack_ += change * slack_step_;
  violation_ += change * violation_step_;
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
  const double over =
      largest((program_.penalty().array() < kInfinity).select(0, program_.values()).cwiseMax(0));
  return {gap(), std::max(over, largest(program_.mismatch())), program_.optimality_error()};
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
