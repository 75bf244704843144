// Fills an array with draws from a law, a whole vector at a time.
#pragma once

#include "laws/sampler.hpp"
#include "simd/generator.hpp"

namespace rq::RQ_ISA {

namespace samplers {

// A product of up to 16 uniforms cannot underflow, so one logarithm serves all the phases.
constexpr double kMostPhasesByProduct = 16;

RQ_INLINE Vec erlang(int phases, double scale, Generator& generator) {
    Vec product = generator.uniform();
    for (int phase = 1; phase < phases; ++phase) {
        product = product * generator.uniform();
    }
    return log(product) * -scale;
}

// Fills `out` by rejection from polar normals. `propose(normal, valid)` returns its values, and
// clears in `valid` the lanes that it rejects.
template <class Propose>
void fill_from_normals(Generator& generator, Vec* out, int rows, Propose propose) {
    int filled = 0;
    while (filled < rows * kLanes) {
        const Vec pair[2] = {generator.uniform() * 2 - 1, generator.uniform() * 2 - 1};
        const Vec radius = min(pair[0] * pair[0] + pair[1] * pair[1], 1);
        const Vec stretch = sqrt(log(radius) * -2 / radius);
        for (const Vec& coordinate : pair) {
            Mask valid = radius < 1;
            const Vec values = propose(coordinate * stretch, valid);
            for_each_lane(lanes_of(valid), [&](int lane) {
                if (filled < rows * kLanes) {
                    out[filled / kLanes][filled % kLanes] = values[lane];
                    ++filled;
                }
            });
        }
    }
}

// Marsaglia and Tsang, "A simple method for generating gamma variables".
// A shape below 1 is drawn at shape + 1 and multiplied by U^(1 / shape).
inline void fill_gamma(const Sampler& law, Generator& generator, Vec* out, int rows) {
    const double d = (law.shape < 1 ? law.shape + 1 : law.shape) - 1.0 / 3;
    const double c = 1 / __builtin_sqrt(9 * d);
    fill_from_normals(generator, out, rows, [&](const Vec& normal, Mask& valid) {
        const Vec root = normal * c + 1;
        const Vec cube = max(root * root * root, 1e-300);
        const Vec bound = normal * normal * 0.5 + (log(cube) + (Vec(1) - cube)) * d;
        valid = valid & (Vec(0) < root) & (log(generator.uniform()) < bound);
        return cube * (d * law.scale);
    });
    if (law.shape < 1) {
        for (int row = 0; row < rows; ++row) {
            out[row] = out[row] * exp(log(generator.uniform()) * (1 / law.shape));
        }
    }
}

RQ_INLINE Vec hyperexponential(const Sampler& law, Generator& generator) {
    const Vec u = generator.uniform();
    Vec mean = law.values[0];
    for (int i = 1; i < law.size; ++i) {
        mean = select(law.probabilities[i - 1] <= u, law.values[i], mean);
    }
    return mean * erlang(1, 1, generator);
}

RQ_INLINE Vec coxian(const Sampler& law, Generator& generator) {
    const Vec u = generator.uniform();
    Vec time = 0;
    for (int i = 0; i < law.size; ++i) {
        time = add_where(u < law.probabilities[i], time, erlang(1, law.values[i], generator));
    }
    return time;
}

// Inversion. The lanes take each halving together, so their cache misses overlap.
RQ_INLINE Vec discrete(const Sampler& law, Generator& generator) {
    const Vec u = generator.uniform();
    int first[kLanes] = {};
    for (int size = law.size; size > 1; size -= size / 2) {
        for (int lane = 0; lane < kLanes; ++lane) {
            const int middle = first[lane] + size / 2;
            first[lane] = law.probabilities[middle - 1] <= u[lane] ? middle : first[lane];
        }
    }
    Vec values;
    for (int lane = 0; lane < kLanes; ++lane) {
        values[lane] = law.values[first[lane]];
    }
    return values;
}

}  // namespace samplers

inline void fill(const Sampler& law, Generator& shared, Vec* out, int rows) {
    const auto each_row = [&](auto draw) {
        Generator generator = shared;  // a local copy stays in registers
        for (int row = 0; row < rows; ++row) {
            out[row] = draw(generator);
        }
        shared = generator;
    };
    switch (law.kind) {
        case SamplerKind::kConstant:
            return each_row([&](Generator&) { return Vec(law.offset); });
        case SamplerKind::kGamma: {
            const int phases = static_cast<int>(law.shape);
            if (phases != law.shape || law.shape > samplers::kMostPhasesByProduct) {
                return samplers::fill_gamma(law, shared, out, rows);
            }
            return each_row([&](Generator& g) { return samplers::erlang(phases, law.scale, g); });
        }
        case SamplerKind::kTiltedUniform: {
            const double drop = __builtin_expm1(-__builtin_fabs(law.shape * law.scale));
            if (drop > -1e-17) {
                return each_row([&](Generator& g) { return g.uniform() * law.scale + law.offset; });
            }
            // Inversion from the end where the density is highest, which cannot overflow.
            const double end = law.shape > 0 ? law.offset + law.scale : law.offset;
            const double reach = 1 / law.shape;
            return each_row(
                [&](Generator& g) { return log_one_plus(g.uniform() * drop) * reach + end; });
        }
        case SamplerKind::kHyperexponential:
            return each_row([&](Generator& g) { return samplers::hyperexponential(law, g); });
        case SamplerKind::kCoxian:
            return each_row([&](Generator& g) { return samplers::coxian(law, g); });
        case SamplerKind::kLomax:
            // The cap keeps a draw finite; no window or cycle is that long.
            return each_row([&](Generator& g) {
                return (exp(min(samplers::erlang(1, 1 / law.shape, g), 500)) - 1) * law.scale;
            });
        case SamplerKind::kWeibull:
            return each_row([&](Generator& g) {
                return exp(log(samplers::erlang(1, 1, g)) * (1 / law.shape)) * law.scale;
            });
        case SamplerKind::kLognormal:
            return samplers::fill_from_normals(shared, out, rows, [&](const Vec& normal, Mask&) {
                return exp(normal * law.shape + law.offset);
            });
        case SamplerKind::kDiscrete:
            return each_row([&](Generator& g) { return samplers::discrete(law, g); });
    }
}

}  // namespace rq::RQ_ISA
