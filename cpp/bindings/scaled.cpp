// An array with no negative entry, times exp(`log`). The level-by-level solver makes hundreds of
// operations on tiny ones, and in Python each would cost ten times its arithmetic.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "bindings/bindings.hpp"
#include "laws/log_sum.hpp"
#include "require.hpp"
#include "solver/sums.hpp"

namespace rq::bindings {
namespace {

class Scaled {
public:
    Scaled(Array<double> given, double log_scale) : values(std::move(given)), log(log_scale) {
        const double largest = largest_of(values.data(), size());
        if (largest == 0) {
            log = -kInfinity;
        } else if (!(largest > 1e-20 && largest < 1e20)) {
            Array<double> shares = like(values);
            std::transform(values.data(), values.data() + size(), shares.mutable_data(),
                           [largest](double value) { return value / largest; });
            values = std::move(shares);
            log += std::log(largest);
        }
    }

    // For large arrays NumPy's own product is quicker, since the cost of calling it no longer
    // matters.
    [[nodiscard]] Scaled times(const Scaled& other) const {
        constexpr std::size_t kSmall = 256;
        if (values.ndim() != 2 || other.values.ndim() < 1 || other.values.ndim() > 2 ||
            std::max(size(), other.size()) > kSmall || values.shape(1) != other.values.shape(0)) {
            return {values.attr("__matmul__")(other.values).cast<Array<double>>(), log + other.log};
        }
        std::vector<py::ssize_t> shape(other.values.shape(),
                                       other.values.shape() + other.values.ndim());
        shape[0] = values.shape(0);
        Array<double> product(shape);
        multiply(values.data(), other.values.data(), product.mutable_data(),
                 {static_cast<std::size_t>(shape[0]), static_cast<std::size_t>(values.shape(1)),
                  static_cast<std::size_t>(shape.size() == 2 ? shape[1] : 1)});
        return {std::move(product), log + other.log};
    }

    [[nodiscard]] Scaled plus(const Scaled& other) const {
        require(size() == other.size(), "only arrays of one size can be added");
        const Scaled& high = log >= other.log ? *this : other;
        const Scaled& low = log >= other.log ? other : *this;
        if (low.log == -kInfinity) {
            return high;
        }
        Array<double> sum = like(high.values);
        std::transform(high.values.data(), high.values.data() + size(), low.values.data(),
                       sum.mutable_data(),
                       [factor = std::exp(low.log - high.log)](double one, double two) {
                           return one + factor * two;
                       });
        return {std::move(sum), high.log};
    }

    [[nodiscard]] Array<double> plain() const {
        if (log == 0) {
            return values;
        }
        Array<double> scaled = like(values);
        std::transform(values.data(), values.data() + size(), scaled.mutable_data(),
                       [factor = std::exp(log)](double value) { return value * factor; });
        return scaled;
    }

    [[nodiscard]] Scaled row_sums() const {
        require(values.ndim() == 2, "only a matrix has rows");
        const auto rows = static_cast<std::size_t>(values.shape(0));
        const std::vector<double> ones(values.shape(1), 1);
        Array<double> sums(values.shape(0));
        multiply(values.data(), ones.data(), sums.mutable_data(), {rows, ones.size(), 1});
        return {std::move(sums), log};
    }

    [[nodiscard]] double log_total() const {
        return log + std::log(std::accumulate(values.data(), values.data() + size(), 0.0));
    }

    Array<double> values;
    double log;

private:
    [[nodiscard]] std::size_t size() const { return static_cast<std::size_t>(values.size()); }

    static Array<double> like(const Array<double>& array) {
        return Array<double>(std::vector<py::ssize_t>(array.shape(), array.shape() + array.ndim()));
    }
};

}  // namespace

void bind_scaled(py::module_& module) {
    py::class_<Scaled>(module, "Scaled")
        .def(py::init<Array<double>, double>(), py::arg("values"), py::arg("log") = 0.0)
        .def("__matmul__", &Scaled::times)
        .def("__add__", &Scaled::plus)
        .def_readonly("values", &Scaled::values)
        .def_readonly("log", &Scaled::log)
        .def_property_readonly("plain", &Scaled::plain)
        .def_property_readonly("row_sums", &Scaled::row_sums)
        .def_property_readonly("log_total", &Scaled::log_total);
}

}  // namespace rq::bindings
