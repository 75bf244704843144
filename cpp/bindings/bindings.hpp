// The extension module is put together from one function per topic.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <vector>

#include "laws/law.hpp"

namespace rq::bindings {

namespace py = pybind11;

void bind_laws(py::module_& module);
void bind_model(py::module_& module);
void bind_batch(py::module_& module);
void bind_infinite(py::module_& module);
void bind_learned(py::module_& module);
void bind_shocks(py::module_& module);
void bind_simulator(py::module_& module);
void bind_replay(py::module_& module);
void bind_solver(py::module_& module);
void bind_scaled(py::module_& module);
void bind_explorer(py::module_& module);

template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;

// Copies an array of any shape into a vector, in row-major order.
template <class Value>
std::vector<Value> to_vector(const Array<Value>& array) {
    return {array.data(), array.data() + array.size()};
}

template <class Value>
py::array_t<Value> to_array(const std::vector<Value>& values) {
    return py::array_t<Value>(static_cast<py::ssize_t>(values.size()), values.data());
}

// One field of each record, as an array.
template <class Value, class Record, class Field>
py::array_t<Value> column(const std::vector<Record>& records, Field Record::* field) {
    py::array_t<Value> array(static_cast<py::ssize_t>(records.size()));
    Value* out = array.mutable_data();
    for (const Record& record : records) {
        *out++ = static_cast<Value>(record.*field);
    }
    return array;
}

}  // namespace rq::bindings
