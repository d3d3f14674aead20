#include "lmpcore/ac_program.hpp"

#include <algorithm>
#include <utility>

namespace lmpcore {

AcProgram::AcProgram(std::shared_ptr<const Network> network, FlowMeasure measure, IndexVector references,
                     VoltageBand band, std::vector<Limit> standby)
    : point_(std::move(network), measure),
      references_(std::move(references)),
      band_(std::move(band)),
      standby_(std::move(standby)) {
  islands_ = point_.network().islands(references_);
  for (auto size : {band_.lower.size(), band_.upper.size()})
    require_size(size, bus_count(), "the voltage band");
  for (const Limit& limit : standby_) {
    point_.require_valid(limit);
    if (seat(limit) < 0) throw std::invalid_argument("only ratings and angle limits can stand by");
  }
  pose({SparseMatrix(2 * bus_count(), 0), {}, {}, {}, {}}, Vector::Zero(2 * bus_count()), 1);
}

void AcProgram::pose(Offers offers, VectorView demand, double price_scale) {
  offers.require_consistent();
  require_size(demand.size(), offers.columns.rows(), "the demand");
  if (demand.size() < 2 * bus_count() || demand.size() % 2) {
    throw std::invalid_argument("the demand must cover every bus twice, and further rows in pairs");
  }
  offers_ = std::move(offers);
  offers_.linear /= price_scale, offers_.quadratic /= price_scale;
  price_scale_ = price_scale;
  linearised_ = false;
  demand_ = demand;
  watched_.clear();
  rows_.clear();
  seated_.assign(4 * point_.network().branch_count(), false);
  iterate = {Vector::Zero(2 * bus_count()), Vector::Zero(output_count()), Vector::Zero(demand.size()),
             Vector::Zero(first_watched())};
  iterate.state.tail(bus_count()).setOnes();
  mismatch_.setZero(demand.size());
  excess_.setZero(first_watched());
  penalty_.setConstant(first_watched(), kInfinity);
  penalty_.head(first_bound()).setConstant(band_.penalty / price_scale);
  state_gradient_.setZero(2 * bus_count());
  output_gradient_.setZero(output_count());
}

void AcProgram::set_demand(VectorView demand) {
  require_size(demand.size(), demand_.size(), "the demand");
  demand_ = demand;
  mismatch_ = offers_.mismatch(point_.consumption(), demand_, iterate.outputs);
}

// Each rating and angle limit of the intact grid has one seat, so that it is never watched twice.
int AcProgram::seat(const Limit& limit) const {
  if (limit.kind == kFlow || limit.kind == kVoltage) return -1;
  return 4 * limit.element + (limit.kind == kAngle ? limit.sign > 0 : limit.kind == kFromEnd ? 2 : 3);
}

void AcProgram::extend() {
  const int old = static_cast<int>(excess_.size()), count = inequality_count();
  if (old == count) return;
  for (Vector* part : {&excess_, &penalty_, &iterate.multipliers}) part->conservativeResize(count);
  for (int i = old; i < count; ++i) {
    const Limit& limit = watched_[i - first_watched()];
    rows_.push_back(point_.row(limit));
    excess_[i] = rows_.back().excess, penalty_[i] = limit.penalty / price_scale_, iterate.multipliers[i] = 0;
  }
}

int AcProgram::watch(const std::vector<Limit>& limits) {
  const auto before = watched_.size();
  for (const Limit& limit : limits) point_.require_valid(limit);
  for (const Limit& limit : limits) {
    const int place = seat(limit);
    if (limit.kind == kVoltage || (place >= 0 && std::exchange(seated_[place], true))) continue;
    watched_.push_back(limit);
  }
  extend();
  return static_cast<int>(watched_.size() - before);
}

int AcProgram::watch_near(double fraction_of_bound) {
  return watch(point_.near(standby_, 0, fraction_of_bound));
}

void AcProgram::resume(VectorView state, VectorView outputs, VectorView prices,
                       const std::vector<Limit>& binding, VectorView multipliers) {
  require_size(state.size(), iterate.state.size(), "the state");
  require_size(outputs.size(), output_count(), "outputs");
  require_size(prices.size(), demand_.size(), "prices");
  require_size(multipliers.size(), binding.size(), "multipliers");
  iterate.state = state;
  iterate.outputs = outputs.cwiseMax(offers_.lower).cwiseMin(offers_.upper);
  iterate.prices = prices / price_scale_;
  evaluate();
  int next = inequality_count();
  const int added = watch(binding);
  Vector& z = iterate.multipliers;
  z.setZero();
  const auto voltages =
      std::count_if(binding.begin(), binding.end(), [](auto& l) { return l.kind == kVoltage; });
  require_size(added + voltages, binding.size(), "the list of distinct limits");
  for (std::size_t i = 0; i < binding.size(); ++i) {
    const Limit& limit = binding[i];
    const int at = limit.kind == kVoltage ? limit.element + (limit.sign < 0) * bus_count() : next++;
    const double scaled = multipliers[i] / price_scale_;
    z[at] = scaled < penalty_[at] * (1 - 1e-9) ? scaled : penalty_[at];
  }
  const Vector& u = iterate.outputs;
  const Vector gain = offers_.gains(iterate.prices, u);
  for (int j = 0; j < output_count(); ++j) {
    // A bound that is touched stays held, however faintly, until a step releases it.
    if (u[j] >= offers_.upper[j]) z[first_bound() + j] = std::max(gain[j], 1e-30);
    if (u[j] <= offers_.lower[j]) z[first_bound() + output_count() + j] = std::max(-gain[j], 1e-30);
  }
}

void AcProgram::keep_net_multipliers() {
  Vector& z = iterate.multipliers;
  for (auto [first, count] : {std::pair(0, bus_count()), std::pair(first_bound(), output_count())}) {
    for (int i = first; i < first + count; ++i) {
      const double shared = std::min(z[i], z[i + count]);
      z[i] -= shared, z[i + count] -= shared;
    }
  }
}

Limit AcProgram::limit(int inequality) const {
  if (inequality >= first_watched()) return watched_[inequality - first_watched()];
  const int bus = inequality % bus_count();
  const bool upper = inequality == bus;
  return {kVoltage, bus, -1, upper ? 1 : -1, 0, upper ? band_.upper[bus] : -band_.lower[bus], band_.penalty};
}

std::vector<Limit> AcProgram::binding(double smallest, std::vector<double>& multipliers) const {
  std::vector<Limit> limits;
  multipliers.clear();
  auto keep = [&](int inequality, double multiplier) {
    if (multiplier > smallest)
      limits.push_back(limit(inequality)), multipliers.push_back(multiplier * price_scale_);
  };
  const Vector& z = iterate.multipliers;
  for (int i = first_watched(); i < inequality_count(); ++i) keep(i, z[i]);
  for (int i = 0; i < bus_count(); ++i) {
    const double net = z[i] - z[bus_count() + i];
    keep(i, net), keep(bus_count() + i, -net);
  }
  return limits;
}

void AcProgram::evaluate() {
  const int n = bus_count(), count = output_count();
  point_.move_to(iterate.state);
  linearised_ = false;
  mismatch_ = offers_.mismatch(point_.consumption(), demand_, iterate.outputs);
  excess_.head(n) = iterate.state.tail(n) - band_.upper;
  excess_.segment(n, n) = band_.lower - iterate.state.tail(n);
  excess_.segment(2 * n, count) = iterate.outputs - offers_.upper;
  excess_.segment(2 * n + count, count) = offers_.lower - iterate.outputs;
  for (std::size_t i = 0; i < watched_.size(); ++i) excess_[first_watched() + i] = point_.excess(watched_[i]);
}

void AcProgram::linearise() {
  if (std::exchange(linearised_, true)) return;
  for (std::size_t i = 0; i < watched_.size(); ++i) rows_[i] = point_.row(watched_[i]);
  point_.price_gradient(iterate.prices.head(2 * bus_count()), state_gradient_);
  output_gradient_ = -offers_.gains(iterate.prices, iterate.outputs);
}

void AcProgram::gradient(Vector& in_state, Vector& in_outputs) const {
  in_state = state_gradient_, in_outputs = output_gradient_;
  add_forces(rows_, iterate.multipliers, in_state, in_outputs);
}

void AcProgram::add_forces(const std::vector<LimitRow>& rows, const Vector& forces, Vector& in_state,
                           Vector& in_outputs) const {
  const int n = bus_count(), count = output_count();
  in_state.tail(n) += forces.head(n) - forces.segment(n, n);
  in_outputs += forces.segment(2 * n, count) - forces.segment(2 * n + count, count);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const double force = forces[first_watched() + i];
    for (int term = 0; term < rows[i].count && force != 0; ++term) {
      point_.scatter(rows[i].branch[term], force, rows[i].slope[term], in_state);
    }
  }
}

void AcProgram::excess_change(const std::vector<LimitRow>& rows, const Vector& state_step,
                              const Vector& output_step, Vector& change) const {
  const int n = bus_count(), count = output_count();
  change.resize(inequality_count());
  change.head(n) = state_step.tail(n);
  change.segment(n, n) = -state_step.tail(n);
  change.segment(2 * n, count) = output_step;
  change.segment(2 * n + count, count) = -output_step;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    double sum = 0;
    for (int term = 0; term < rows[i].count; ++term) {
      const Branch& b = point_.network().branches()[rows[i].branch[term]];
      const Slope<double>& s = rows[i].slope[term];
      sum += s.d * (state_step[b.from] - state_step[b.to]) + s.a * state_step[n + b.from] +
             s.c * state_step[n + b.to];
    }
    change[first_watched() + i] = sum;
  }
}

double AcProgram::optimality_error() const {
  Vector in_state, in_outputs;
  gradient(in_state, in_outputs);
  return std::max(largest(in_state), largest(in_outputs)) / std::max(1.0, largest(iterate.prices) / 10);
}

Errors AcProgram::errors() const {
  double limits = 0;
  for (int i = 0; i < inequality_count(); ++i) {
    const double z = iterate.multipliers[i];
    limits = std::max({limits, z < penalty_[i] ? excess_[i] : 0, z > 0 ? -excess_[i] : 0});
  }
  return {largest(mismatch_), limits, optimality_error()};
}

}  // namespace lmpcore
