// Rows of M = inverse(S) * V are found sixteen at a time from the top of the elimination tree down, and a row
// of the product is written as soon as its rows of M are known. Few of those are needed at once, so they
// share slots that stay in the cache.
#include "algebra/condensed_product.hpp"

#include <algorithm>
#include <memory>
#include <utility>

namespace lmpcore {
namespace {

constexpr int kRowsAtOnce = 4, kFewestRowsInThread = 256;

// The first entries of a line, at offset(index).
template <class Offset>
ShortLine shorten(const Compressed& lines, int line, Offset offset) {
  ShortLine out{};
  for (int k = 0, p = lines.start[line]; k < std::min(kShortLine, lines.length(line)); ++k, ++p) {
    out.offset[k] = offset(lines.index[p]), out.weight[k] = lines.value[p];
  }
  return out;
}

// The rows of M that one run of turns reads. Slot zero stays zero, and slot one takes the rows that none
// reads.
class Middle {
 public:
  Middle(const std::vector<Panel>& inverse, const RightSide& right, const Compressed& w, const Turn* begin,
         const Turn* end)
      : inverse_(inverse),
        right_(right),
        width_(right.mesh.line_count()),
        next_(static_cast<int>(inverse.size()) - 1) {
    std::vector<int> last_panel(inverse.size() * kPanelWidth, -1), spare;
    for (const Turn* turn = begin; turn < end; ++turn) {
      w.each(turn->row, [&](int place, double) { last_panel[place] = turn->panel(); });
    }
    // A little longer than a row, so that slots do not compete for the same sets of the cache.
    const int length = (panels_for(width_) | 1) * kPanelWidth;
    std::int64_t size = 2 * length;
    offsets_.assign(last_panel.size(), unread_ = length);
    std::vector<std::vector<int>> freed(inverse.size());
    for (int panel = next_; panel >= 0; --panel) {
      for (int place = panel * kPanelWidth; place < (panel + 1) * kPanelWidth; ++place) {
        if (last_panel[place] < 0) continue;
        if (spare.empty()) spare.push_back(static_cast<int>(std::exchange(size, size + length)));
        freed[last_panel[place]].push_back(offsets_[place] = spare.back());
        spare.pop_back();
      }
      spare.insert(spare.end(), freed[panel].begin(), freed[panel].end());
    }
    if (size > std::numeric_limits<int>::max()) throw std::bad_alloc();
    slots_.reset(new PanelEntries[size / kPanelWidth]);
    std::fill_n(slots(), 2 * length, 0.0);
  }

  void find_down_to(int panel) {
    while (next_ >= panel) find(next_--);
  }

  ShortLine line(const Compressed& w, int row) const {
    return shorten(w, row, [&](int place) { return offsets_[place]; });
  }

  void combine(const RowJob* jobs, int count) { kernels().combine_rows(jobs, count, slots(), width_); }

  // Adds the part of w[row] * M that line() leaves out.
  void add_rest(const Compressed& w, int row, double* out) {
    auto add = [&](int place, double weight) {
      Eigen::Map<Vector>(out, width_) += weight * Eigen::Map<Vector>(slots() + offsets_[place], width_);
    };
    w.each(row, add, kShortLine);
  }

 private:
  double* slots() { return reinterpret_cast<double*>(slots_.get()); }

  void find(int panel) {
    const int* offsets = &offsets_[panel * kPanelWidth];
    if (std::count(offsets, offsets + kPanelWidth, unread_) == kPanelWidth) return;
    const double* inverse = inverse_[panel].data();
    double* rows[kPanelWidth];
    for (int i = 0; i < kPanelWidth; ++i) rows[i] = slots() + offsets[i];
    kernels().spread_panel(right_.lines.data(), width_, inverse, rows);
    for (int j : right_.long_lines) {
      auto add = [&](int place, double weight) {
        for (int i = 0; i < kPanelWidth; ++i) rows[i][j] += weight * inverse[place * kPanelWidth + i];
      };
      right_.mesh.each(j, add, kShortLine);
    }
  }

  const std::vector<Panel>& inverse_;
  const RightSide& right_;
  int width_, next_, unread_;
  std::vector<int> offsets_;  // of each place's slot
  std::unique_ptr<PanelEntries[]> slots_;
};

void add_near(const LeftSide& left, const RightSide& right, int row, double* out) {
  left.periphery.each(row, [&](int shared, double weight) {
    right.reaching.each(shared, [&](int column, double value) { out[column] += weight * value; });
  });
}

void write_rows(const LeftSide& left, const std::vector<Panel>& inverse, const RightSide& right,
                const Turn* turn, const Turn* end, Eigen::Ref<RowMatrix> out) {
  Middle middle(inverse, right, left.mesh, turn, end);
  RowJob jobs[kRowsAtOnce];
  while (turn < end) {
    const int waiting = static_cast<int>(end - turn);
    int count = 1;
    while (count < std::min(kRowsAtOnce, waiting) && turn[count].panel() == turn->panel()) ++count;
    middle.find_down_to(turn->panel());
    for (int k = 0; k < count; ++k) {
      const int row = turn[k].row, later = turn[std::min(count + k, waiting - 1)].row;
      jobs[k] = {middle.line(left.mesh, row), left.mesh.length(row), &out(row, 0), &out(later, 0)};
    }
    middle.combine(jobs, count);
    for (int k = 0; k < count; ++k, ++turn) {
      middle.add_rest(left.mesh, turn->row, jobs[k].out);
      add_near(left, right, turn->row, jobs[k].out);
    }
  }
}

}  // namespace

LeftSide::LeftSide(Condensed rows, const std::vector<double>& inverse_pivot, int mesh_size)
    : mesh(std::move(rows.mesh)), periphery(std::move(rows.periphery)) {
  for (std::size_t p = 0; p < periphery.index.size(); ++p)
    periphery.value[p] *= inverse_pivot[periphery.index[p]];
  Compressed lowest, by_place;
  for (int row = 0; row < mesh.line_count(); ++row) {
    int place = mesh_size;
    mesh.each(row, [&](int read, double) { place = std::min(place, read); });
    lowest.append(place, 0), lowest.end_line();
  }
  transpose(lowest, mesh_size + 1, by_place);
  by_place.each(mesh_size, [&](int row, double) { sparse_rows.push_back(row); });
  for (int place = mesh_size - 1; place >= 0; --place) {
    by_place.each(place, [&](int row, double) { turns.push_back({place, row}); });
  }
}

RightSide::RightSide(Condensed columns, int size) : mesh(std::move(columns.mesh)) {
  transpose(columns.periphery, size, reaching);
  lines.reserve(mesh.line_count());
  for (int j = 0; j < mesh.line_count(); ++j) {
    lines.push_back(shorten(mesh, j, [](int place) { return place * kPanelWidth; }));
    if (mesh.length(j) > kShortLine) long_lines.push_back(j);
  }
}

void write_product(const LeftSide& left, const std::vector<Panel>& inverse, const RightSide& right,
                   Eigen::Ref<RowMatrix> out, int threads) {
  const int height = static_cast<int>(out.rows());
  threads = std::min(threads, height / kFewestRowsInThread);
  // Rows are written in no order. This way no two threads wait for the system to clear the same page.
  share(height, threads, [&](int begin, int end) { out.col(0).segment(begin, end - begin).setZero(); });
  share(static_cast<int>(left.turns.size()), threads, [&](int begin, int end) {
    write_rows(left, inverse, right, left.turns.data() + begin, left.turns.data() + end, out);
  });
  for (int row : left.sparse_rows) add_near(left, right, row, &out(row, 0));
}

}  // namespace lmpcore
