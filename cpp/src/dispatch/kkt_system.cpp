#include "lmpcore/dispatch/kkt_system.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

constexpr int kMostTermsOfNarrowRow = 16;
constexpr double kMostCorrection = 1e12;

// An inexact step leaves a row out if its weight times its own Schur entry is below these. Rows on flows come
// in large families that are nearly parallel, so their errors add up.
constexpr double kNegligible = 0.03, kNegligibleOnFlows = 1e-4;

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
  for (int t = 0; t < program.interval_count(); ++t)
    stages_[t].system.prepare(program, t, std::move(own[t]), t > 0 ? &stages_[t - 1].system : nullptr);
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
         [&](int k, double weight) { out.branches.emplace_back(k, weigh(weight, own.point.from_slope(k))); });
  }
  return out.magnitude >= 0 || !out.outputs.empty() || !out.branches.empty();
}

// The rows and limits with a weight that no interval has taken. Without terms on flows, a row's Schur entry
// is at most that of its variables alone, which spares most light rows their solves.
std::vector<int> KktSystem::border_candidates(bool inexact) const {
  const Program& program = *program_;
  Vector inverse_hessian = Vector::Constant(terms_.cols(), kInfinity);
  for (int t = 0; t < program.interval_count() && inexact; ++t)
    program.interval(t).outputs(inverse_hessian) = stages_[t].system.inverse_hessian();
  std::vector<int> found;
  for (int r = 0; r < program.row_count(); ++r) {
    const double weight = weights_[program.first_row() + r];
    if (narrow_[r] || weight == 0) continue;
    double most = 0;
    for (decltype(terms_)::InnerIterator it(terms_, r); it; ++it)
      most += it.value() * it.value() * inverse_hessian[it.index()];
    if (!(inexact && weight * most < kNegligible)) found.push_back(program.first_row() + r);
  }
  for (int i = 0; i < condensed_.size(); ++i) {
    if (weights_[program.first_limit() + i] > condensed_[i]) found.push_back(program.first_limit() + i);
  }
  return found;
}

// Returns the number of negative eigenvalues of S, or nothing if it is singular.
std::optional<int> KktSystem::factorise_border(bool inexact) {
  const Program& program = *program_;
  const std::vector<int> candidates = border_candidates(inexact);
  std::vector<std::vector<int>> touching(stages_.size());
  for (int k = 0; k < static_cast<int>(candidates.size()); ++k) {
    const Border::Span span = span_of(candidates[k]);
    for (int t = span.first; t <= span.last; ++t) touching[t].push_back(k);
  }
  std::vector<std::vector<double>> diagonals(stages_.size());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    SparseGradient gradient;
    stage.piece_count = 0;
    stage.pieces.resize(std::max(stage.pieces.size(), touching[t].size()));
    for (int k : touching[t]) {
      if (!gradient_in(t, candidates[k], gradient)) continue;
      Piece& piece = stage.pieces[stage.piece_count++];
      piece.row = k;
      stage.system.half_solve(gradient, piece.solved);
      const double entry = inexact ? std::abs(stage.system.schur_entry(piece.solved, piece.solved)) : 0;
      diagonals[t].push_back(entry / (gradient.branches.empty() ? kNegligible : kNegligibleOnFlows));
    }
  });
  std::vector<double> diagonal(candidates.size(), 0.0);
  for (std::size_t t = 0; t < stages_.size(); ++t) {
    for (std::size_t p = 0; p < diagonals[t].size(); ++p)
      diagonal[stages_[t].pieces[p].row] += diagonals[t][p];
  }
  std::vector<Border::Span> spans;
  bordered_.clear(), border_place_.assign(program.quantity_count() - program.first_row(), -1);
  for (std::size_t k = 0; k < candidates.size(); ++k) {
    if (inexact && weights_[candidates[k]] * diagonal[k] < 1) continue;
    border_place_[candidates[k] - program.first_row()] = static_cast<int>(bordered_.size());
    bordered_.push_back(candidates[k]), spans.push_back(span_of(candidates[k]));
  }
  border_.lay_out(program.interval_count(), spans);
  std::vector<Matrix*> fronts(stages_.size());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    std::vector<std::pair<int, const HalfSolved*>> rows;
    for (std::size_t p = 0; p < stage.piece_count; ++p) {
      const int row = border_place_[candidates[stage.pieces[p].row] - program.first_row()];
      if (row < 0) continue;
      Piece& kept = stage.pieces[rows.size()];
      if (p != rows.size()) std::swap(kept, stage.pieces[p]);
      kept.row = row, rows.emplace_back(border_.place(t, row), &kept.solved);
    }
    stage.piece_count = rows.size();
    stage.system.add_schur_entries(rows, *(fronts[t] = &border_.cleared_front(t)));
  });
  for (int row = 0; row < static_cast<int>(spans.size()); ++row) {
    const int t = spans[row].last, place = border_.place(t, row);
    (*fronts[t])(place, place) += 1 / weights_[bordered_[row]] + kDualRegularisation;
  }
  const int negative = border_.factorise();
  return negative < 0 ? std::nullopt : std::optional(negative);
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
  const Vector net = program.net_multipliers();
  for (Stage& stage : stages_) stage.correction = 0;
  std::vector<char> stale(stages_.size(), true);
  do {
    program.each_interval([&](int t) {
      Stage& s = stages_[t];
      if (stale[t])
        s.surplus = s.system.factorise(program, weights_, condensed_, net, least_curvature, s.correction);
    });
    int surplus = 0;
    double most = 0;
    if (!std::all_of(stages_.begin(), stages_.end(), [](auto& s) { return s.surplus >= 0; })) continue;
    for (const Stage& s : stages_) surplus += *s.surplus, most = std::max(most, s.correction);
    // A border row that blocks a direction of downward curvature shows as a negative eigenvalue of S.
    if (factorise_border(inexact) != surplus) continue;
    for (Stage& s : stages_) s.last_correction = s.correction > 0 ? s.correction : s.last_correction;
    corrected_ = most > 0 || inexact;
    return most;
  } while (raise_corrections(stale));
  weights_.resize(0);
  return -1;
}

bool KktSystem::has_active_set(const Vector& weights) {
  const Program& program = *program_;
  if (weights_.size() == 0 || corrected_) return false;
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
  return ((weights_.array() > 0 && weights_.array() < kInfinity) == (weights.array() > 0)).all();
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
  const Vector net = residuals ? program.net_multipliers() : Vector();
  const Vector mismatch = residuals ? program.mismatch() : Vector::Zero(program.mismatch().size());
  // A shift goes to the right side of its quantity's own equation if there is one, and else to the gradient.
  Vector direct = shifts, rhs = Vector::Zero(count), multipliers = Vector::Zero(count);
  for (int k = 0; k < count; ++k) {
    if (has_unknown(first + k)) rhs[k] = -std::exchange(direct[first + k], 0) / weights_[first + k];
  }
  rhs.head(program.row_count()) -= mismatch.tail(program.row_count());
  std::vector<std::vector<double>> changes(stages_.size());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    IntervalSystem& system = stage.system;
    const Interval& own = program.interval(t);
    if (residuals) {
      program.gradient(t, net, system.state_gradient, system.output_gradient);
    } else {
      system.state_gradient.setZero(2 * own.bus_count()), system.output_gradient.setZero(own.output_count());
    }
    program.add_gradient(t, slopes_, direct, system.state_gradient, system.output_gradient);
    system.start_solve(own.states(mismatch), rhs);
    for (std::size_t p = 0; p < stage.piece_count; ++p)
      changes[t].push_back(system.change(stage.pieces[p].solved));
  });
  Vector border(bordered_.size());
  for (int row = 0; row < border.size(); ++row) border[row] = -rhs[bordered_[row] - first];
  for (std::size_t t = 0; t < stages_.size(); ++t) {
    for (std::size_t p = 0; p < changes[t].size(); ++p) border[stages_[t].pieces[p].row] += changes[t][p];
  }
  border_.solve(border);
  for (int row = 0; row < border.size(); ++row) multipliers[bordered_[row] - first] = border[row];
  step.state.resize(balances), step.outputs.resize(program.output_count()),
      step.prices.resize(mismatch.size());
  program.each_interval([&](int t) {
    Stage& stage = stages_[t];
    const Interval& own = program.interval(t);
    for (std::size_t p = 0; p < stage.piece_count; ++p)
      stage.system.apply(stage.pieces[p].solved, border[stage.pieces[p].row]);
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
    for (std::size_t p = 0; p < stage.piece_count; ++p)
      out.border[stage.pieces[p].row] += stage.system.schur_entry(stage.pieces[p].solved, solved);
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
