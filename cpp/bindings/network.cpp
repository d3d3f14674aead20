#include "lmpcore/network/network.hpp"

#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include "bindings.hpp"
#include "lmpcore/network/components.hpp"
#include "lmpcore/network/losses.hpp"
#include "lmpcore/network/outage_screen.hpp"

namespace lmpcore::python {
namespace {

template <LinearNetwork (Network::*build)() const>
py::tuple linear_parts(const Network& network) {
  const LinearNetwork parts = unlocked([&] { return (network.*build)(); });
  return py::make_tuple(parts.balance, parts.balance_offset, parts.flow, parts.flow_offset);
}

py::array_t<py::ssize_t> islands(int count, const Indices& from_buses, const Indices& to_buses) {
  const IndexVector from = to_indices(from_buses), to = to_indices(to_buses);
  require_size(to.size(), from.size(), "to");
  require_indices(from, count, "from"), require_indices(to, count, "to");
  py::array_t<py::ssize_t> array(count);
  Components parts(count);
  for (int k = 0; k < from.size(); ++k) parts.join(from[k], to[k]);
  py::ssize_t *label = array.mutable_data(), bus = 0, found = 0;
  for (int leader : parts.leaders()) label[bus] = leader == bus ? found++ : label[leader], ++bus;
  return array;
}

// For each number, `rows` at its first place among the `sorted` ones, or -1.
py::array_t<py::ssize_t> look_up(VectorView sorted, const Indices& rows, VectorView numbers) {
  const IndexVector row = to_indices(rows);
  require_size(row.size(), sorted.size(), "rows");
  py::array_t<py::ssize_t> array(numbers.size());
  py::ssize_t* found = array.mutable_data();
  const double *first = sorted.data(), *end = first + sorted.size();
  for (double number : numbers) {
    // Most cases number their buses in a row.
    const double guess = first == end ? -1 : number - *first;
    const double* at = guess >= 0 && guess < end - first ? first + static_cast<int>(guess) : end;
    if (at == end || *at != number || (at != first && at[-1] == number))
      at = std::lower_bound(first, end, number);
    *found++ = at != end && *at == number ? row[at - first] : -1;
  }
  return array;
}

// The places where no finite number lies between the two.
std::vector<int> empty_ranges(VectorView low, VectorView high) {
  require_size(high.size(), low.size(), "high");
  std::vector<int> found;
  const bool finite = largest(low) < kInfinity && largest(high) < kInfinity;
  if (finite && (low.data() == high.data() || !low.size() || (low - high).maxCoeff() <= 0)) return found;
  for (int i = 0; i < low.size(); ++i) {
    if (!(low[i] <= high[i] && low[i] < kInfinity && high[i] > -kInfinity)) found.push_back(i);
  }
  return found;
}

// One limit for each element whose bound is finite, for each kind and sign in turn.
LimitArray list_limits(const std::vector<std::tuple<int, int, py::array_t<double>, double>>& sides,
                       bool widened) {
  py::ssize_t count = 0;
  for (const auto& side : sides) {
    const auto bounds = std::get<2>(side).unchecked<1>();
    for (int i = 0; i < bounds.size(); ++i) count += bounds(i) < kInfinity;
  }
  LimitArray array(count);
  Limit* next = array.mutable_data();
  for (const auto& [kind, sign, given, penalty] : sides) {
    const auto bounds = given.unchecked<1>();
    const bool has_slack = widened && kind != kAngle && kind != kVoltage;
    for (int i = 0; i < bounds.size(); ++i) {
      if (bounds(i) < kInfinity) *next++ = {kind, i, sign, has_slack ? i : -1, bounds(i), penalty};
    }
  }
  return array;
}

}  // namespace

void bind_network(py::module_& module) {
  module.def("islands", &islands).def("list_limits", &list_limits);
  module.def("look_up", &look_up).def("empty_ranges", &empty_ranges);
  py::class_<LinearNetwork>(module, "LinearNetwork")
      .def(py::init([](const Network& network, bool reactive) {
        return new LinearNetwork(reactive ? network.flat() : network.dc());
      }))
      .def(py::init(
          [](const py::object& balance, Vector balance_offset, const py::object& flow, Vector flow_offset) {
            return new LinearNetwork{to_sparse(balance), to_sparse(flow), balance_offset, flow_offset};
          }))
      .def_readonly("balance", &LinearNetwork::balance)
      .def_readonly("flow", &LinearNetwork::flow)
      .def_readonly("flow_offset", &LinearNetwork::flow_offset)
      .def("curvature", &flow_curvature, Unlocked())
      .def("factorise", [](const LinearNetwork& network, const Indices& references, bool twins) {
        const IndexVector rows = to_indices(references);
        return unlocked([&] { return new SparseLU(pinned(network.balance, rows), twins); });
      });
  py::class_<Network, std::shared_ptr<Network>>(module, "Network")
      .def(py::init([](const Indices& from, const Indices& to, VectorView r, VectorView x, VectorView b,
                       VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b,
                       VectorView dc_x) {
        return std::make_shared<Network>(to_indices(from), to_indices(to), r, x, b, tap, shift, shunt_g,
                                         shunt_b, dc_x);
      }))
      .def("ybus", &Network::ybus, Unlocked())
      .def("flat", &linear_parts<&Network::flat>)
      .def("dc", &linear_parts<&Network::dc>)
      .def("fictitious_demand", &fictitious_demand, Unlocked());

  module.def(
      "screen_outages", [](RowMatrixView factors, const Indices& starts, VectorView amounts, VectorView flows,
                           VectorView ratings, const Indices& covered, double negligible, double margin) {
        const IndexVector first = to_indices(starts), own = to_indices(covered);
        const Overloads found = unlocked(
            [&] { return screen_outages(factors, first, amounts, flows, ratings, own, negligible, margin); });
        return py::make_tuple(to_array(found.contingency), to_array(found.branch), to_array(found.flow));
      });
}

}  // namespace lmpcore::python
