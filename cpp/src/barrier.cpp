#include "lmpcore/barrier.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

constexpr double kFirstMu = 0.1, kLeastMu = 1e-13;
constexpr double kWidening = 1e-9;  // of every bound, so that a pair of bounds with no room has an inside
constexpr double kLeastDamping = 1e-9;
constexpr double kDear = 10;  // in typical prices; a variable this dear starts almost unused
constexpr double kLongestStride = 1;
constexpr int kMostHalvings = 6;

// The longest step, up to one, that goes at most `fraction` of the way from `values` to zero.
double longest_step(const Vector& values, const Vector& change, double fraction) {
  if (values.size() == 0) return 1;
  const double steepest = -(change.array() / values.array()).minCoeff();
  return steepest > fraction ? fraction / steepest : 1;
}

}  // namespace

Barrier::Barrier(AcProgram& program, KktSystem& system, bool careful)
    : program_(program), system_(system), careful_(careful), mu_(kFirstMu) {
  choose_state();
  choose_outputs();
  program_.evaluate();
  adopt_new_limits();
}

void Barrier::choose_state() {
  const int n = program_.bus_count();
  const VoltageBand& band = program_.band();
  Iterate& iterate = program_.iterate;
  iterate.state = system_.resting_state();
  const Vector inset = 0.1 * (band.upper - band.lower).cwiseMin(0.4);
  iterate.state.tail(n) = iterate.state.tail(n).cwiseMax(band.lower + inset).cwiseMin(band.upper - inset);
  iterate.prices.setZero();
  iterate.prices.head(n).setOnes();
}

// Active outputs share the load in proportion to their ranges, and the rest start in the middle of theirs.
// A range far wider than the load counts only as far as the load.
void Barrier::choose_outputs() {
  const Offers& offers = program_.offers();
  const Vector supply = offers.columns.transpose() * program_.iterate.prices;
  const double load = program_.demand().head(program_.bus_count()).sum(),
               most = std::max(1.0, std::abs(load));
  const Vector low = offers.lower.cwiseMax((offers.upper.array() - 2 * most).min(-most).matrix());
  const Vector high = offers.upper.cwiseMin((low.array() + 2 * most).max(most).matrix());
  const auto dear = offers.linear.array() >= kDear;
  const Vector range = (supply.array() > 0 && !dear).select(high - low, 0);
  const double room = supply.dot(range);
  const double share = room > 0 ? std::clamp((1.02 * load - supply.dot(low)) / room, 0.1, 0.9) : 0.5;
  const Vector little = (mu_ * offers.linear.cwiseMax(kDear).cwiseInverse()).cwiseMin((high - low) / 2);
  program_.iterate.outputs =
      low + dear.select(little, (range.array() > 0).select(share * range, (high - low) / 2));
}

void Barrier::adopt_new_limits() {
  const int old = static_cast<int>(slack_.size()), count = program_.inequality_count();
  if (old == count) return;
  Vector& z = program_.iterate.multipliers;
  slack_.conservativeResize(count);
  const auto old_soft = soft_.size();
  for (int i = old; i < count; ++i) {
    slack_[i] = kWidening - program_.excess()[i];
    if (i >= program_.first_watched()) {
      slack_[i] = std::max(slack_[i], 0.1 * std::max(std::abs(program_.limit(i).bound), 0.01));
    }
    z[i] = std::min(mu_ / slack_[i], program_.penalty()[i] / 2);
    if (program_.penalty()[i] < kInfinity) soft_.push_back(i);
  }
  violation_.conservativeResize(soft_.size()), headroom_.conservativeResize(soft_.size());
  for (auto k = old_soft; k < soft_.size(); ++k) {
    headroom_[k] = program_.penalty()[soft_[k]] - z[soft_[k]];
    violation_[k] = mu_ / headroom_[k];
  }
  filter_.clear();
}

double Barrier::gap() const {
  return (slack_.dot(program_.iterate.multipliers.head(slack_.size())) + violation_.dot(headroom_)) /
         static_cast<double>(slack_.size() + violation_.size());
}

// Aims at slack * multiplier = slack_target and violation * headroom = violation_target.
void Barrier::find_direction(const Vector& slack_target, const Vector& violation_target) {
  const Vector& z = program_.iterate.multipliers;
  const Vector centred_slack = slack_target.cwiseQuotient(z);
  multiplier_step_ = (program_.excess() + centred_slack).array() - kWidening;
  multiplier_step_(soft_) -= violation_target.cwiseQuotient(headroom_);
  forces_ = z + stiffness_.cwiseProduct(multiplier_step_);
  system_.solve(forces_, step_);
  multiplier_step_ = stiffness_.cwiseProduct(multiplier_step_ + step_.excess);
  slack_step_ = centred_slack - slack_ - slack_.cwiseProduct(multiplier_step_).cwiseQuotient(z);
  violation_step_ = (violation_target - violation_.cwiseProduct(headroom_ - multiplier_step_(soft_)))
                        .cwiseQuotient(headroom_);
}

std::pair<double, double> Barrier::longest_steps(double fraction) const {
  return {std::min(longest_step(slack_, slack_step_, fraction),
                   longest_step(violation_, violation_step_, fraction)),
          std::min(longest_step(program_.iterate.multipliers, multiplier_step_, fraction),
                   longest_step(headroom_, -multiplier_step_(soft_), fraction))};
}

// Near a saddle between twin units, equal targets would hold the iterate on the ridge for ever.
Vector Barrier::central_target() const {
  if (!lopsided_) return Vector::Constant(slack_.size(), mu_);
  return Vector::NullaryExpr(slack_.size(), [&](Eigen::Index i) { return mu_ * (1 + scatter_of(i)); });
}

// Mehrotra's rule: see how far a step towards mu = 0 gets, then choose mu and cancel that step's second
// order.
void Barrier::predict_and_correct(bool convex) {
  const Vector& z = program_.iterate.multipliers;
  const double now = gap();
  find_direction(Vector::Zero(slack_.size()), Vector::Zero(violation_.size()));
  const auto [primal, dual] = longest_steps(1);
  const double reached =
      ((slack_ + primal * slack_step_).dot(z + dual * multiplier_step_) +
       (violation_ + primal * violation_step_).dot(headroom_ - dual * multiplier_step_(soft_))) /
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
  stiffness_ = slack_.cwiseQuotient(program_.iterate.multipliers);
  stiffness_(soft_) += violation_.cwiseQuotient(headroom_);
  stiffness_ = stiffness_.cwiseInverse();
  const double damping = system_.factorise(stiffness_, kLeastDamping, last_damping_);
  if (damping < 0) return false;
  if (damping > 0) last_damping_ = damping, lopsided_ = lopsided_ || mu_ < 1e-3;
  careful_ ? lower_mu_when_centred() : predict_and_correct(damping == 0);
  if (!std::isfinite(step_.state.sum() + multiplier_step_.sum())) return false;
  advance();
  return true;
}

void Barrier::advance() {
  auto [primal, dual] = longest_steps(std::clamp(1 - mu_, 0.99, 0.99999));
  primal = std::min(primal, kLongestStride / program_.point().stride(step_.state));
  careful_ ? search_line(primal) : move_primal(primal);
  program_.iterate.prices += dual * step_.prices;
  program_.iterate.multipliers += dual * multiplier_step_;
  headroom_ -= dual * multiplier_step_(soft_);
}

void Barrier::move_primal(double change) {
  program_.iterate.state += change * step_.state;
  program_.iterate.outputs += change * step_.outputs;
  slack_ += change * slack_step_;
  violation_ += change * violation_step_;
  program_.evaluate();
}

double Barrier::infeasibility() const {
  Vector residual = (program_.excess() + slack_).array() - kWidening;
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
  const double over = (program_.penalty().array() < kInfinity).select(0, program_.excess()).maxCoeff();
  return {gap(), std::max(over, largest(program_.mismatch())), program_.optimality_error()};
}

void Barrier::hand_over() {
  adopt_new_limits();
  saved_ = program_.iterate;
  Vector& z = program_.iterate.multipliers;
  program_.keep_net_multipliers();
  z = (z.array() > slack_.array()).select(z, 0);
  for (std::size_t k = 0; k < soft_.size(); ++k) {
    if (violation_[k] > headroom_[k]) z[soft_[k]] = program_.penalty()[soft_[k]];
  }
}

void Barrier::take_back() {
  require_size(saved_.multipliers.size(), slack_.size(), "the saved iterate");
  saved_.multipliers.conservativeResizeLike(Vector::Zero(program_.inequality_count()));
  program_.iterate = saved_;
  program_.evaluate();
  adopt_new_limits();
}

}  // namespace lmpcore
