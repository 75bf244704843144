#include "model/product_form.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "laws/log_sum.hpp"
#include "require.hpp"

namespace rq {
namespace {

// A chance below exp(-45) is finer than a uniform draw can resolve.
constexpr double kLogNegligible = -45;

double total_weight(const ProductForm::Station& station) {
    require(station.work < station.servers && station.work < 600,
            "an unwatched queue must be stable, and empty now and then");
    double total = 0;
    double term = 1;
    for (int n = 1; n <= station.servers && term > 1e-20 * total; ++n) {
        total += term;
        term *= station.work / n;
    }
    return total + term / (1 - station.work / station.servers);
}

}  // namespace

ProductForm::ProductForm(std::vector<Station> stations, int content)
    : stations_(std::move(stations)), content_(content), empty_chances_(stations_.size()) {
    require(content >= 0 && content < 10000000, "the content must lie between 0 and 1e7");
    double extra = 0;
    for (std::size_t queue = 0; queue < stations_.size(); ++queue) {
        const Station& station = stations_[queue];
        require(std::isfinite(station.work) && station.work >= 0 && station.servers >= 1 &&
                    is_probability(station.extra),
                "a station needs work, servers and a probability");
        extra += station.extra;
        adds_to_content_ = adds_to_content_ || (station.watched && station.extra > 0);
        if (!station.watched) {
            empty_chances_[queue] = 1 / total_weight(station);
            log_mass_ -= std::log(empty_chances_[queue]);
        } else if (station.work > 0) {
            add_watched(static_cast<int>(queue));
        }
    }
    require(!watched_.empty(), "a watched queue needs traffic");
    require(content > 0 || extra > 1 - 1e-9, "a run must start with a customer");
    log_mass_ += watched_.back().log_totals.back();
}

// A convolution. Beyond the servers the weights are geometric, so that part is a recursion.
void ProductForm::add_watched(int queue) {
    const Station& station = stations_[queue];
    std::vector<double> weights(content_ + 1);
    for (int n = 1; n <= content_; ++n) {
        weights[n] = weights[n - 1] + std::log(station.work / std::min<double>(n, station.servers));
    }
    std::vector<double> totals = weights;
    if (!watched_.empty()) {
        const std::vector<double>& earlier = watched_.back().log_totals;
        const int servers = static_cast<int>(std::min<double>(station.servers, content_ + 1));
        const double log_load = std::log(station.work / servers);
        double all_busy = -kInfinity;
        for (int total = 0; total <= content_; ++total) {
            if (total >= servers) {
                all_busy =
                    log_add(all_busy + log_load, weights[servers] + earlier[total - servers]);
            }
            totals[total] = all_busy;
            for (int n = 0; n < servers && n <= total; ++n) {
                totals[total] = log_add(totals[total], weights[n] + earlier[total - n]);
            }
        }
    }
    watched_.push_back({queue, std::move(weights), std::move(totals)});
}

void ProductForm::draw_watched(Stream& stream, std::vector<Placement>& state) const {
    int left = content_;
    for (std::size_t i = watched_.size(); i-- > 0 && left > 0;) {
        const Watched& here = watched_[i];
        int n = i == 0 ? left : 0;
        for (double u = stream.uniform(); n < left; ++n) {
            const double log_chance =
                here.log_weights[n] + watched_[i - 1].log_totals[left - n] - here.log_totals[left];
            u -= log_chance > kLogNegligible ? std::exp(log_chance) : 0;
            if (u < 0) {
                break;
            }
        }
        if (n > 0) {
            state.push_back({here.queue, n});
        }
        left -= n;
    }
}

void ProductForm::draw(Stream& stream, std::uint64_t /*run*/, std::vector<Placement>& state) const {
    state.clear();
    draw_watched(stream, state);
    double extra = stream.uniform();
    for (std::size_t queue = 0; queue < stations_.size(); ++queue) {
        const Station& station = stations_[queue];
        int n = 0;
        double chance = empty_chances_[queue];
        double u = station.watched ? -1 : stream.uniform() - chance;
        // Once the chance is that small, only rounding is left in u.
        while (u >= 0 && chance >= 1e-17 * empty_chances_[queue] && n < 100000000) {
            chance *= station.work / std::min<double>(++n, station.servers);
            u -= chance;
        }
        n += extra >= 0 && extra < station.extra ? 1 : 0;
        extra -= station.extra;
        if (n > 0) {
            state.push_back({static_cast<int>(queue), n});
        }
    }
}

void ProductForm::check(const Network& network, const std::vector<bool>& watched, int level) const {
    require(static_cast<int>(stations_.size()) == network.queue_count() &&
                content_ + (adds_to_content_ ? 1 : 0) < level,
            "the start must fit the network, and lie below the level");
    for (std::size_t queue = 0; queue < stations_.size(); ++queue) {
        require(stations_[queue].watched == watched[queue] &&
                    network.queues()[queue].capacity == kInfinity && network.markov(),
                "a product-form start needs a Markov network with no capacity, watched alike");
    }
}

}  // namespace rq
