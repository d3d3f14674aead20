#include "algebra/condensation.hpp"

#include <algorithm>
#include <utility>

#include "kernels/kernels.hpp"

namespace lmpcore {

// In rows. Larger pieces of periphery make the mesh smaller, and N larger.
constexpr int kLargestPiece = 64;

// The flow into a spur does not depend on what is outside it. Such terms cancel, but for this share of
// rounding.
constexpr double kCancelled = 32 * std::numeric_limits<double>::epsilon();

std::vector<int> find_mesh(const SparseLU& lu) {
  std::vector<int> place(lu.size(), -1), below(lu.size(), 1);
  for (int row = 0, count = 0; row < lu.size(); ++row) {
    int parent = lu.size();
    bool mesh = place[row] == 0;
    for (const Triangle* t : {&lu.forward(false), &lu.forward(true)}) {
      const int length = t->start[row + 1] - t->start[row], twin = row + 1 < lu.size() && t->paired[row + 1];
      mesh = mesh || length - twin > kShortLine || below[row] + twin > kLargestPiece;
      if (length > 0) parent = std::min(parent, t->index[t->start[row]]);
    }
    if (parent < lu.size()) below[parent] += below[row];
    if (!mesh) continue;
    place[row] = count++;
    for (const Triangle* t : {&lu.forward(false), &lu.forward(true)}) {
      for (int p = t->start[row]; p < t->start[row + 1]; ++p) place[t->index[p]] = 0;
    }
  }
  return place;
}

Triangle mesh_of(const Triangle& whole, const std::vector<int>& place) {
  Triangle part;
  for (int row = 0; row < whole.line_count(); ++row) {
    if (place[row] < 0) continue;
    whole.each(row, [&](int to, double value) { part.append(place[to], value); });
    part.end_line();
  }
  part.describe();
  return part;
}

Condensed condense(const SparseLU& lu, bool transposed, const std::vector<int>& place,
                   const SparseMatrix& columns) {
  const Triangle& lower = lu.forward(transposed);
  Condensed out;
  struct Sum {
    double value = 0, size = 0;
    bool cancelled() const { return std::abs(value) <= kCancelled * size; }
  };
  std::vector<Sum> x(lu.size());
  std::vector<char> waiting(lu.size(), false);
  std::vector<int> reached(lu.size() + 1);
  out.mesh.reserve(kShortLine * columns.cols()), out.periphery.reserve(kLargestPiece / 4 * columns.cols());
  for (int j = 0; j < columns.cols(); ++j) {
    int row = lu.size(), count = 0, in_periphery = 0;
    // Written without a branch, which the processor would misjudge.
    auto add = [&](int to, double value) {
      const int fresh = !std::exchange(waiting[to], true);
      x[to].value += value, x[to].size += std::abs(value), reached[count] = to;
      count += fresh, in_periphery += fresh & (place[to] < 0);
    };
    for (SparseMatrix::InnerIterator it(columns, j); it; ++it) {
      const int slot = lu.input_slot(it.index(), transposed);
      add(slot, it.value() * lu.input_scale(it.index(), transposed));
      if (place[slot] < 0) row = std::min(row, slot);
    }
    for (; in_periphery > 0; ++row) {
      row = next_filled(waiting.data(), row, lu.size());
      if (place[row] >= 0) continue;
      --in_periphery;
      if (x[row].cancelled()) continue;
      const double value = x[row].value;
      out.periphery.append(row, value);
      lower.each(row, [&](int to, double weight) { add(to, -value * weight); });
    }
    for (int k = 0; k < count; ++k) {
      const int at = reached[k];
      if (place[at] >= 0 && !x[at].cancelled()) out.mesh.append(place[at], x[at].value);
      x[at] = {}, waiting[at] = false;
    }
    out.periphery.end_line(), out.mesh.end_line();
  }
  return out;
}

}  // namespace lmpcore
