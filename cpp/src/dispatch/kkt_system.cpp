#include "lmpcore/dispatch/kkt_system.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

constexpr int kMostTermsOfNarrowRow = 16;
constexpr double kMostCorrection = 1e12;
constexpr double kFaintPrice = 1e-3;  // in typical prices

// An inexact step leaves a row out if its weight times its own Schur entry is below these. Rows on flows come
// in large families that are nearly parallel, so their errors add up.
constexpr double kNegligible = 0.1, kNegligibleOnFlows = 1e-4;

}  // namespace

void KktSystem::pose(const Program& program) {
  program_ = &program;
  weights_.resize(0);
  stages_.resize(program.interval_count());
  terms_ = program.rows().terms;
  first_branch_.assign(1, program.output_count());
  for (int t = 0; t < program.interval_count(); ++t)
    first_branch_.push_back(first_branch_.back() + program.interval(t).point.network().branch_count());
  classify_rows();
}

void KktSystem::classify_rows() {
  const Program& program = *program_;
  auto interval_of = [&](int column) {
    if (column < program.output_count()) return program.interval_of(program.first_output() + column);
    return static_cast<int>(std::upper_bound(first_branch_.begin(), first_branch_.end(), column) -
                            first_branch_.begin()) -
           1;
  };
  std::vector<std::vector<int>> own(stages_.size());
  spans_.assign(program.row_count(), {program.interval_count(), -1});
  narrow_.assign(program.row_count(), false);
  for (int r = 0; r < program.row_count(); ++r) {
    Border::Span& span = spans_[r];
    int count = 0;
    for (decltype(terms_)::InnerIterator it(terms_, r); it; ++it) {
      const int t = interval_of(it.index());
      span = {std::min(span.first, t), std::max(span.last, t)};
      count += it.index() < program.output_count() ? 1 : kMostTermsOfNarrowRow + 1;
    }
    if (count == 0) span = {0, 0};
    narrow_[r] = count > 0 && count <= kMostTermsOfNarrowRow && span.first == span.last;
    if (narrow_[r]) own[span.first].push_back(r);
  }
  stages_[0].system.prepare(program, 0, std::move(own[0]), nullptr);
  program.each_interval([&](int t) {
    if (t > 0) stages_[t].system.prepare(program, t, std::move(own[t]), &stages_[0].system);
  });
}

Border::Span KktSystem::span_of(int quantity) const {
  if (quantity >= program_->first_row() && quantity < program_->first_limit())
    return spans_[quantity - program_->first_row()];
  const int t = program_->interval_of(quantity);
  return {t, t};
}

// Returns whether it has any term in the interval.
bool KktSystem::gradient_in(int t, int quantity, SparseGradient& out) const {
  const Program& program = *program_;
  const Interval& own = program.interval(t);
  out.outputs.clear(), out.branches.clear(), out.magnitude = -1;
  if (quantity < program.first_output()) {
    out.magnitude = quantity - own.first_bus;
  } else if (quantity < program.first_row()) {
    out.outputs.emplace_back(quantity - program.first_output() - own.first_output, 1);
  } else if (const int i = quantity - program.first_limit(); i >= 0) {
    const Limit& limit = program.limits()[i].limit;
    out.branches.emplace_back(limit.element, slopes_[i]);
    if (limit.slack >= 0) out.outputs.emplace_back(limit.slack, -1);
  } else {
    const int r = quantity - program.first_row(), *columns = terms_.innerIndexPtr();
    const int *begin = columns + terms_.outerIndexPtr()[r], *end = columns + terms_.outerIndexPtr()[r + 1];
    auto each = [&](int first, int count, auto visit) {
      for (const int* at = std::lower_bound(begin, end, first); at != end && *at < first + count; ++at)
        visit(*at - first, terms_.valuePtr()[at - columns]);
    };
    each(own.first_output, own.output_count(), [&](int j, double weight) {
      if (stages_[t].system.inverse_hessian()[j] != 0) out.outputs.emplace_back(j, weight);
    });
    each(first_branch_[t], first_branch_[t + 1] - first_branch_[t],
         [&](int k, double weight) { out.branches.emplace_back(k, weight * own.point.flow_slope(k)); });
  }
  return out.magnitude >= 0 || !out.outputs.empty() || !out.branches.empty();
}

// The rows and limits with a weight that no interval has taken. Without terms on flows, a row's Schur entry
// is at most that of its variables alone, which spares most light rows their solves.
std::vector<int> KktSystem::border_candidates(bool inexact) const {
  const Program& program = *program_;
  Vector bounds(program.output_count());
  for (int t = 0; t < program.interval_count() && inexact; ++t)
    program.interval(t).outputs(bounds) = stages_[t].system.schur_bounds();
  std::vector<int> found;
  for (int r = 0; r < program.row_count(); ++r) {
    const double weight = weights_[program.first_row() + r];
    if (narrow_[r] || weight == 0) continue;
    double most = 0;
    for (decltype(terms_)::InnerIterator it(terms_, r); it && inexact; ++it)
      most += it.index() < bounds.size() ? it.value() * it.value() * bounds[it.index()] : kInfinity;
    if (!(inexact && weight * most < kNegligible)) found.push_back(program.first_row() + r);
  }
  for (int i = 0; i < condensed_.size(); ++i) {
    if (weights_[program.first_limit() + i] > condensed_[i]) found.push_back(program.first_limit() + i);
  }
  return found;
}

void KktSystem::half_solve_rows(int t, const std::vector<int>& quantities, const std::vector<int>& touching,
                                bool inexact) {
  Stage& stage = stages_[t];
  stage.pieces.clear(), stage.diagonal.clear(), stage.gradient_count = 0;
  stage.gradients.resize(std::max(stage.gradients.size(), touching.size()));
  std::vector<int> starting_at(touching.empty() ? 0 : program_->interval(t).output_count(), -1);
  SparseGradient gradient;
  for (int k : touching) {
    if (!gradient_in(t, quantities[k], gradient)) continue;
    const auto& own = gradient.outputs;
    if (gradient.branches.empty()) {
      int& earlier = starting_at[own[0].first];
      auto opposite = [](auto a, auto b) { return a.first == b.first && a.second == -b.second; };
      const auto& other = stage.gradients[std::max(earlier, 0)].outputs;
      if (earlier >= 0 && std::equal(own.begin(), own.end(), other.begin(), other.end(), opposite)) {
        stage.pieces.push_back({k, earlier, -1});
        continue;
      }
      earlier = stage.gradient_count;
    }
    stage.pieces.push_back({k, stage.gradient_count, 1});
    HalfSolved& solved = stage.gradients[stage.gradient_count++];
    stage.system.half_solve(gradient, solved);
    const double entry = inexact ? std::abs(stage.system.schur_entry(solved, solved)) : 0;
    stage.diagonal.push_back(entry / (gradient.branches.empty() ? kNegligible : kNegligibleOnFlows));
  }
}

void KktSystem::choose_border(const std::vector<int>& candidates, bool inexact) {
  std::vector<double> diagonal(candidates.size(), 0.0);
  for (const Stage& stage : stages_) {
    for (const Piece& piece : stage.pieces) diagonal[piece.row] += stage.diagonal[piece.gradient];
  }
  std::vector<Border::Span> spans;
  bordered_.clear(), border_place_.assign(program_->quantity_count() - program_->first_row(), -1);
  for (std::size_t k = 0; k < candidates.size(); ++k) {
    if (inexact && weights_[candidates[k]] * diagonal[k] < 1) continue;
    border_place_[candidates[k] - program_->first_row()] = static_cast<int>(bordered_.size());
    bordered_.push_back(candidates[k]), spans.push_back(span_of(candidates[k]));
  }
  border_.lay_out(program_->interval_count(), spans);
}

// Forgets the pieces and gradients of rows that were left out, and numbers the others by their place in the
// border.
void KktSystem::assemble_front(int t, const std::vector<int>& candidates) {
  Stage& stage = stages_[t];
  std::vector<int> renumbered(stage.gradient_count, -1);
  for (Piece& piece : stage.pieces) {
    piece.row = border_place_[candidates[piece.row] - program_->first_row()];
    if (piece.row >= 0) renumbered[piece.gradient] = 0;
  }
  stage.pieces.erase(
      std::remove_if(stage.pieces.begin(), stage.pieces.end(), [](auto& p) { return p.row < 0; }),
      stage.pieces.end());
  stage.gradient_count = 0;
  for (std::size_t g = 0; g < renumbered.size(); ++g) {
    if (renumbered[g] == 0)
      std::swap(stage.gradients[renumbered[g] = stage.gradient_count++], stage.gradients[g]);
  }
  Matrix entries, &front = border_.cleared_front(t);
  stage.system.schur_entries(stage.gradients.data(), stage.gradient_count, entries);
  entries.triangularView<Eigen::StrictlyUpper>() = entries.transpose();
  std::vector<int> places;
  std::sort(stage.pieces.begin(), stage.pieces.end(),
            [&](auto& a, auto& b) { return border_.place(t, a.row) < border_.place(t, b.row); });
  for (Piece& piece : stage.pieces)
    piece.gradient = renumbered[piece.gradient], places.push_back(border_.place(t, piece.row));
  for (std::size_t j = 0; j < places.size(); ++j) {
    const Piece& b = stage.pieces[j];
    for (std::size_t i = j; i < places.size(); ++i)
      front(places[i], places[j]) =
          stage.pieces[i].sign * b.sign * entries(stage.pieces[i].gradient, b.gradient);
    front(places[j], places[j]) += kDiagonalShare * std::abs(entries(b.gradient, b.gradient));
  }
}

// In the intervals whose own inertia is wrong, or if there is none, in all. Returns false once it is too
// large.
bool KktSystem::raise_corrections(std::vector<char>& stale) {
  const bool everywhere = std::all_of(stages_.begin(), stages_.end(), [](auto& s) { return s.surplus == 0; });
  for (std::size_t t = 0; t < stages_.size(); ++t) {
    Stage& s = stages_[t];
    stale[t] = everywhere || s.surplus != 0;
    if (!stale[t]) continue;
    if (s.correction > 0) {
      s.correction *= s.last_correction > 0 ? 8 : 30;
    } else {
      s.correction = s.last_correction > 0 ? std::max(s.last_correction / 3, 1e-8) : 1e-4;
    }
    if (s.correction >= kMostCorrection) return false;
  }
  return true;
}

double KktSystem::factorise(const Vector& weights, double least_curvature, bool inexact) {
  const Program& program = *program_;
  require_size(weights.size(), program.quantity_count(), "the weights");
  weights_ = weights, slopes_ = program.slopes(), factorised_at_ = program.iterate.state;
  prices_ = program.iterate.prices;
  for (int r = 0; r < program.row_count(); ++r) {
    if (program.is_equation(r)) weights_[program.first_row() + r] = kInfinity;
  }
  condensed_ = weights.tail(slopes_.size());
  for (int i = 0; i < condensed_.size(); ++i) {
    const double steep = steepness(slopes_[i]);
    if (program.limits()[i].limit.slack >= 0 ||
        (steep > kSteepSlope && steep * condensed_[i] > kMostCondensedWeight))
      condensed_[i] = 0;
  }
  for (Stage& stage : stages_) stage.correction = 0;
  std::vector<char> stale(stages_.size(), true);
  do {
    program.each_interval([&](int t) {
      if (stale[t])
        stages_[t].system.weigh_outputs(program, weights_, least_curvature, stages_[t].correction);
    });
    const std::vector<int> candidates = border_candidates(inexact);
    std::vector<std::vector<int>> touching(stages_.size());
    for (int k = 0; k < static_cast<int>(candidates.size()); ++k) {
      const Border::Span span = span_of(candidates[k]);
      for (int t = span.first; t <= span.last; ++t) touching[t].push_back(k);
    }
    program.each_interval([&](int t) {
      Stage& s = stages_[t];
      if (stale[t])
        s.surplus = s.system.factorise(program, weights_, condensed_, net_, least_curvature + s.correction);
      if (s.surplus >= 0) half_solve_rows(t, candidates, touching[t], inexact);
    });
    if (!std::all_of(stages_.begin(), stages_.end(), [](auto& s) { return s.surplus >= 0; })) continue;
    int surplus = 0;
    double most = 0;
    for (const Stage& s : stages_) surplus += *s.surplus, most = std::max(most, s.correction);
    choose_border(candidates, inexact);
    program.each_interval([&](int t) { assemble_front(t, candidates); });
    // A border row that blocks a direction of downward curvature shows as a negative eigenvalue of S.
    if (border_.factorise(weights_(bordered_).cwiseInverse().array() + kDualRegularisation) != surplus)
      continue;
    for (Stage& s : stages_) s.last_correction = s.correction > 0 ? s.correction : s.last_correction;
    inexact_ = inexact;
    return correction_ = most;
  } while (raise_corrections(stale));
  weights_.resize(0);
  return -1;
}

void KktSystem::take_gradient() {
  program_->sum_by_quantity(net_, [&](auto part) { return program_->iterate.multipliers(part); });
  net_.segment(program_->first_row(), program_->row_count()) +=
      program_->iterate.prices.tail(program_->row_count());
  program_->each_interval(
      [&](int t) { program_->gradient(t, net_, stages_[t].state_gradient, stages_[t].output_gradient); });
}

bool KktSystem::has_active_set(const Vector& weights) {
  const Program& program = *program_;
  if (weights_.size() == 0 || correction_ > 0 || inexact_) return false;
  slopes_.insert(slopes_.end(), program.slopes().begin() + slopes_.size(), program.slopes().end());
  weights_.conservativeResizeLike(Vector::Zero(weights.size()));
  border_place_.resize(program.quantity_count() - program.first_row(), -1);
  for (int t = 0; t < program.interval_count(); ++t) {
    const Offers& offers = program.interval(t).offers;
    const auto was_free = stages_[t].system.inverse_hessian().array() > 0;
    if ((was_free != (offers.lower.array() < offers.upper.array())).any()) return false;
  }
  for (int r = 0; r < program.row_count(); ++r) {
    if (program.is_equation(r) != (weights_[program.first_row() + r] == kInfinity)) return false;
  }
  return std::equal(
      weights_.data(), weights_.data() + weights_.size(), weights.data(),
      [](double old, double now) { return old == 0 ? now == 0 : (old < kInfinity) == (now > 0); });
}

bool KktSystem::prices_are_near() const {
  for (int t = 0; t < program_->interval_count(); ++t) {
    const Interval& own = program_->interval(t);
    const int n = own.bus_count();
    const double *now = own.states(program_->iterate.prices).data(), *then = own.states(prices_).data();
    for (int i = 0; i < n; ++i) {
      const double move = std::max(std::abs(now[i] - then[i]), std::abs(now[n + i] - then[n + i]));
      if (move > std::abs(now[i]) / 2 + kFaintPrice) return false;
    }
  }
  return true;
}

// For a row or a limit: whether its multiplier is one of the system's unknowns.
bool KktSystem::has_unknown(int quantity) const {
  const int k = quantity - program_->first_row();
  return k < program_->row_count() && narrow_[k] ? weights_[quantity] > 0 : border_place_[k] >= 0;
}

void KktSystem::solve_for(const Vector& shifts, bool residuals, Step& step) {
  const Program& program = *program_;
  const int first = program.first_row(), count = program.quantity_count() - first,
            balances = 2 * program.bus_count();
  // A shift goes to the right side of its quantity's own equation if there is one, and else to the gradient.
  Vector direct = shifts.tail(count), rhs = Vector::Zero(count), multipliers = Vector::Zero(count);
  for (int k = 0; k < count; ++k) {
    if (has_unknown(first + k)) rhs[k] = -std::exchange(direct[k], 0) / weights_[first + k];
  }
  if (residuals) rhs.head(program.row_count()) -= program.mismatch().tail(program.row_count());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    IntervalSystem& system = stage.system;
    const Interval& own = program.interval(t);
    if (residuals) {
      system.state_gradient = stage.state_gradient, system.output_gradient = stage.output_gradient;
    } else {
      system.state_gradient.setZero(2 * own.bus_count()), system.output_gradient.setZero(own.output_count());
    }
    program.add_gradient(t, slopes_, shifts, direct, system.state_gradient, system.output_gradient);
    system.start_solve(own.states(program.mismatch()), residuals, rhs);
    stage.changes.resize(stage.gradient_count);
    for (int g = 0; g < stage.gradient_count; ++g) stage.changes[g] = system.change(stage.gradients[g]);
  });
  Vector border(bordered_.size());
  for (int row = 0; row < border.size(); ++row) border[row] = -rhs[bordered_[row] - first];
  for (const Stage& stage : stages_) {
    for (const Piece& piece : stage.pieces) border[piece.row] += piece.sign * stage.changes[piece.gradient];
  }
  border_.solve(border);
  for (int row = 0; row < border.size(); ++row) multipliers[bordered_[row] - first] = border[row];
  step.state.resize(balances), step.outputs.resize(program.output_count());
  step.prices.resize(program.mismatch().size());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    const Interval& own = program.interval(t);
    stage.changes.setZero();
    for (const Piece& piece : stage.pieces) stage.changes[piece.gradient] += piece.sign * border[piece.row];
    for (int g = 0; g < stage.gradient_count; ++g) stage.system.apply(stage.gradients[g], stage.changes[g]);
    stage.system.finish_solve(own.states(step.state), own.outputs(step.outputs), own.states(step.prices),
                              multipliers);
  });
  program.quantity_change(slopes_, step.state, step.outputs, step.quantities);
  for (int k = 0; k < count; ++k) {
    const double weight = weights_[first + k];
    if (k < program.row_count()) step.prices[balances + k] = weight == kInfinity ? multipliers[k] : 0;
    if (has_unknown(first + k)) step.quantities[first + k] = (multipliers[k] - shifts[first + k]) / weight;
  }
}

KktSystem::Response KktSystem::response(int quantity) {
  Response out{quantity, 0, {}, Vector::Zero(bordered_.size())};
  const Border::Span span = span_of(quantity);
  const int k = quantity - program_->first_row();
  if (k >= 0 && has_unknown(quantity)) {
    out.own = 1 / weights_[quantity];
    if (border_place_[k] >= 0) {
      out.border[border_place_[k]] = -out.own;
    } else {
      stages_[span.first].system.half_solve_row(k, out.own,
                                                out.intervals.emplace_back(span.first, HalfSolved{}).second);
    }
  } else {
    SparseGradient gradient;
    for (int t = span.first; t <= span.last; ++t) {
      if (gradient_in(t, quantity, gradient))
        stages_[t].system.half_solve(gradient, out.intervals.emplace_back(t, HalfSolved{}).second);
    }
  }
  for (const auto& [t, solved] : out.intervals) {
    const Stage& stage = stages_[t];
    Vector entries(stage.gradient_count);
    for (int g = 0; g < entries.size(); ++g)
      entries[g] = stage.system.schur_entry(stage.gradients[g], solved);
    for (const Piece& piece : stage.pieces) out.border[piece.row] += piece.sign * entries[piece.gradient];
  }
  border_.forward(out.border, span.first);
  return out;
}

double KktSystem::schur_entry(const Response& a, const Response& b) const {
  double sum = 0;
  for (const auto& [t, own] : a.intervals) {
    for (const auto& [other_t, other] : b.intervals) {
      if (t == other_t) sum += stages_[t].system.schur_entry(own, other);
    }
  }
  sum -= a.border.cwiseProduct(border_.inverse_pivots()).dot(b.border);
  return sum + (a.quantity == b.quantity ? a.own : 0);
}

Vector KktSystem::resting_state(int t) {
  weights_.resize(0);
  return stages_[t].system.resting_state();
}

}  // namespace lmpcore
