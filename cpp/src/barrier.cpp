#include "lmpcore/barrier.hpp"

#include <algorithm>

namespace lmpcore {

std::map<std::string, double> knobs;

namespace {

constexpr double kWidening = 1e-9;  // of every bound, so that a bound pair with no room has an inside
constexpr double kLeastMu = 1e-13;

// The longest step, up to one, that keeps `fraction` of the way from values + length * change to zero.
double longest_step(const Vector& values, const Vector& change, double fraction) {
  if (values.size() == 0) return 1;
  const double steepest = -(change.array() / values.array()).minCoeff();
  return steepest > fraction ? fraction / steepest : 1;
}

}  // namespace

Barrier::Barrier(AcProgram& program, KktSystem& system, bool careful)
    : program_(program), system_(system), careful_(careful), mu_(knobs["mu0"]) {
  choose_start();
  program_.evaluate();
  adopt_new_limits();
}

// Active outputs share the load in proportion to their ranges; the rest start near zero, inside their bounds.
void Barrier::choose_start() {
  const int n = program_.bus_count();
  const Offers& offers = program_.offers();
  const VoltageBand& band = program_.band();
  Iterate& iterate = program_.iterate;
  iterate.state = system_.resting_state();
  const Vector inset = knobs["inset"] * (band.upper - band.lower).cwiseMin(0.4);
  iterate.state.tail(n) = iterate.state.tail(n).cwiseMax(band.lower + inset).cwiseMin(band.upper - inset);
  iterate.prices.setZero();
  iterate.prices.head(n).setConstant(knobs["lam0"]);
  const Vector supply = offers.columns.transpose() * (Vector::LinSpaced(offers.columns.rows(), 0, offers.columns.rows() - 1).array() < n).cast<double>().matrix();
  const double load = program_.demand().head(n).sum(), most = std::max(1.0, std::abs(load));
  const Vector low = offers.lower.cwiseMax((offers.upper.array() - 2 * most).min(-most).matrix());
  const Vector high = offers.upper.cwiseMin((low.array() + 2 * most).max(most).matrix());
  const Vector range = (supply.array() > 0 && offers.linear.array() < knobs["dear"]).select(high - low, 0);
  const double room = supply.dot(range);
  const double share = room > 0 ? std::clamp((1.02 * load - supply.dot(low)) / room, 0.1, 0.9) : 0.5;
  iterate.outputs = (range.array() > 0).select(low + share * range, (low + high) / 2);
  for (int j = 0; j < offers.linear.size(); ++j) {
    if (offers.linear[j] >= knobs["dear"]) iterate.outputs[j] = low[j] + std::min(mu_ / offers.linear[j], (high[j] - low[j]) / 2);
  }
}

void Barrier::adopt_new_limits() {
  const int old = static_cast<int>(slack_.size()), count = program_.inequality_count();
  if (old == count) return;
  Vector& z = program_.iterate.multipliers;
  slack_.conservativeResize(count);
  const auto old_soft = soft_.size();
  const double floor = knobs["floor"], zmax = knobs["zmax"];
  for (int i = old; i < count; ++i) {
    const double room = kWidening - program_.excess()[i];
    slack_[i] = room;
    if (i >= program_.first_watched()) {
      const double scale = std::max(std::abs(program_.watched()[i - program_.first_watched()].bound), 0.01);
      slack_[i] = std::max(room, floor * scale);
      if (room < 0) slack_[i] = std::max(slack_[i], -room * knobs["viol"]);
    }
    z[i] = std::min({mu_ / slack_[i], program_.penalty()[i] / 2, zmax});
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
void Barrier::find_direction(const Vector& wanted, const Vector& violation_target, Direction& out) {
  const Vector& z = program_.iterate.multipliers;
  Vector slack_target = wanted;
  if (lopsided_ && mu_ > 0 && wanted[0] != 0) {
    for (int i = 0; i < wanted.size(); ++i) slack_target[i] += mu_ * knobs["lop"] * std::fmod(i * 0.6180339887498949, 1.0);
  }
  forces_ = program_.excess().array() - kWidening + slack_target.array() / z.array();
  forces_(soft_) -= violation_target.cwiseQuotient(headroom_);
  out.multiplier = stiffness_.cwiseProduct(forces_);
  forces_ = z + out.multiplier;
  system_.solve(forces_, out.step);
  out.multiplier += stiffness_.cwiseProduct(out.step.excess);
  out.slack = (slack_target - slack_.cwiseProduct(z + out.multiplier)).cwiseQuotient(z);
  out.violation = (violation_target - violation_.cwiseProduct(headroom_ - out.multiplier(soft_))).cwiseQuotient(headroom_);
}

std::pair<double, double> Barrier::longest_steps(const Direction& d, double fraction) const {
  return {std::min(longest_step(slack_, d.slack, fraction), longest_step(violation_, d.violation, fraction)),
          std::min(longest_step(program_.iterate.multipliers, d.multiplier, fraction),
                   longest_step(headroom_, -d.multiplier(soft_), fraction))};
}

// Mehrotra's rule: see how far a step towards mu = 0 gets, then choose mu and cancel that step's second order.
void Barrier::predict_and_correct() {
  const Vector& z = program_.iterate.multipliers;
  const double now = gap();
  Direction& d = direction_;
  find_direction(Vector::Zero(slack_.size()), Vector::Zero(violation_.size()), d);
  const auto [primal, dual] = longest_steps(d, 1);
  const double reached = ((slack_ + primal * d.slack).dot(z + dual * d.multiplier) +
                          (violation_ + primal * d.violation).dot(headroom_ - dual * d.multiplier(soft_))) /
                         static_cast<double>(slack_.size() + violation_.size());
  const double sigma = std::clamp(std::pow(reached / now, knobs["power"]), damping_ > 0 ? knobs["sigdamp"] : knobs["sigmin"], knobs["sigmax"]);
  mu_ = std::max({sigma * now, kLeastMu, std::min(now, knobs["feas"] * largest(program_.mismatch()))});
  const double weight = std::min(1.0, knobs["corr"] * std::pow(primal * dual, knobs["corrpow"]));
  find_direction(mu_ - weight * d.slack.array() * d.multiplier.array(),
                 mu_ + weight * d.violation.array() * d.multiplier(soft_).array(), d);
  for (int k = 0; k < knobs["gondzio"]; ++k) {
    const auto [p, q] = longest_steps(d, 1);
    if (std::min(p, q) > 0.9) break;
    const double pt = std::min(1.0, p * 1.5 + 0.2), qt = std::min(1.0, q * 1.5 + 0.2);
    auto push = [&](const Vector& s, const Vector& ds, const Vector& y, const Vector& dy) -> Vector {
      const Eigen::ArrayXd trial = (s + pt * ds).array() * (y + qt * dy).array();
      return (s.array() * (y + dy).array() + y.array() * ds.array()) + (trial.max(0.1 * mu_).min(10 * mu_) - trial).max(-10 * mu_);
    };
    Direction better;
    find_direction(push(slack_, d.slack, z, d.multiplier), push(violation_, d.violation, headroom_, -d.multiplier(soft_)), better);
    const auto [p2, q2] = longest_steps(better, 1);
    if (p2 + q2 < 1.02 * (p + q) || p2 < 0.9 * p) break;
    d = std::move(better);
  }
}

void Barrier::lower_mu_when_centred() {
  const Vector& z = program_.iterate.multipliers;
  const double fixed = std::max(largest(program_.mismatch()), program_.optimality_error());
  while (mu_ > kLeastMu && std::max(fixed, largest((slack_.array() * z.array() - mu_).matrix())) < knobs["kappa"] * mu_) {
    mu_ = std::max(kLeastMu, std::min(mu_ / 5, std::pow(mu_, knobs["mupow"])));
    filter_.clear();
  }
  find_direction(Vector::Constant(slack_.size(), mu_), Vector::Constant(violation_.size(), mu_), direction_);
}

bool Barrier::solve() {
  adopt_new_limits();
  stiffness_ = slack_.cwiseQuotient(program_.iterate.multipliers);
  stiffness_(soft_) += violation_.cwiseQuotient(headroom_);
  stiffness_ = stiffness_.cwiseInverse();
  damping_ = system_.factorise(stiffness_, knobs["least"], last_damping_);
  if (damping_ < 0) return false;
  if (damping_ > 0) last_damping_ = damping_;
  lopsided_ = lopsided_ || (damping_ > 0 && mu_ < 1e-3);
  careful_ ? lower_mu_when_centred() : predict_and_correct();
  return largest(direction_.step.state) < kInfinity && largest(direction_.multiplier) < kInfinity;
}

// Moves to `length` along the direction, from wherever along it the iterate now is.
void Barrier::move_primal(double length) {
  const double change = length - std::exchange(moved_, length);
  program_.iterate.state += change * direction_.step.state;
  program_.iterate.outputs += change * direction_.step.outputs;
  slack_ += change * direction_.slack;
  violation_ += change * direction_.violation;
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
void Barrier::search_line() {
  const double before = infeasibility();
  filter_.emplace_back(before, merit());
  const double ceiling = std::max(knobs["grow"] * before, 1.0);
  for (int halvings = 0;; ++halvings, primal_length_ /= 2) {
    move_primal(primal_length_);
    const double h = infeasibility(), f = merit();
    auto beaten = [&](const auto& old) { return h < (1 - 1e-5) * old.first || f < old.second - 1e-8 * old.first; };
    if (h < 1e-7 || (h < ceiling && std::all_of(filter_.begin(), filter_.end(), beaten))) return;
    if (halvings >= knobs["halvings"]) return filter_.clear();
  }
}

void Barrier::advance() {
  require_size(direction_.slack.size(), program_.inequality_count(), "the direction");
  std::tie(primal_length_, dual_length_) = longest_steps(direction_, std::clamp(1 - mu_, knobs["tau"], 0.99999));
  const int n = program_.bus_count();
  double turn = largest(direction_.step.state.tail(n)) * knobs["vturn"];
  for (const Branch& b : program_.point().network().branches()) {
    turn = std::max(turn, std::abs(direction_.step.state[b.from] - direction_.step.state[b.to]));
  }
  primal_length_ = std::min(primal_length_, knobs["turn"] / turn);
  moved_ = 0;
  careful_ ? search_line() : move_primal(primal_length_);
  if (knobs["cap"] > 0) dual_length_ = std::min(dual_length_, knobs["cap"] * primal_length_);
  Iterate& iterate = program_.iterate;
  iterate.prices += (knobs["lamdual"] ? dual_length_ : primal_length_) * direction_.step.prices;
  iterate.multipliers += dual_length_ * direction_.multiplier;
  headroom_ -= dual_length_ * direction_.multiplier(soft_);
  if (knobs["reset"]) {
    for (int i = program_.first_watched(); i < slack_.size(); ++i) {
      if (program_.penalty()[i] == kInfinity) slack_[i] = std::max(slack_[i], kWidening - program_.excess()[i]);
    }
  }
}

BarrierReport Barrier::report() const {
  const double over = std::max(0.0, (program_.penalty().array() < kInfinity).select(0, program_.excess()).maxCoeff());
  return {gap(), std::max(over, largest(program_.mismatch())), program_.optimality_error(), primal_length_, dual_length_, damping_};
}

void Barrier::hand_over() {
  adopt_new_limits();
  saved_ = program_.iterate;
  Vector& z = program_.iterate.multipliers;
  auto keep_net = [&](int upper, int lower) {
    const double shared = std::min(z[upper], z[lower]);
    z[upper] -= shared, z[lower] -= shared;
  };
  for (int i = 0; i < program_.bus_count(); ++i) keep_net(i, program_.bus_count() + i);
  for (int j = program_.first_bound(), n = program_.output_count(); j < program_.first_bound() + n; ++j) {
    keep_net(j, j + n);
  }
  z = (z.array() > knobs["round"] * slack_.array()).select(z, 0);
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
