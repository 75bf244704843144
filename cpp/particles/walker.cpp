#include "particles/walker.hpp"

#include <cmath>
#include <iterator>

namespace rq {

Walker::Walker(const Machine& machine, const std::vector<bool>& watched, const Kernel& kernel,
               Stream& stream)
    : machine_(machine),
      kernel_(kernel),
      stream_(stream),
      watched_(watched.begin(), watched.end()),
      uniforms_(kernel, make_uniform(0, 1), stream, 512),
      exponentials_(kernel, make_gamma(1, 1), stream, 512),
      stock_of_(machine.timer_count),
      state_(machine.feature_count()),
      busy_(&state_[machine.queue_count]),
      ends_(machine.timer_count),
      due_(machine.timer_count),
      exposure_(machine.slot_count + 1) {
    for (const Timer& timer : machine.timers) {
        last_slot_.push_back(timer.first_slot);
    }
}

void Walker::reset(const Guide& guide, int piece, double time, int arrived) {
    std::fill(state_.begin(), state_.end(), 0);
    for (const int index : machine_.clocked) {
        ends_[index].clear();
    }
    content = population = 0;
    tag = {};
    origin_ = time;
    now_ = 0;
    for (int index = machine_.queue_count; index < machine_.timer_count; ++index) {
        const Timer& timer = machine_.timers[index];
        if (!timer.law) {
            last_slot_[index] = timer.first_slot +
                                pick_by(index == arrived ? timer.at_arrival : timer.at_time_zero);
            busy_[last_slot_[index]] = 1;
        }
    }
    begin_leg(guide, piece);
    for (const int index : machine_.clocked) {
        if (index >= machine_.queue_count) {
            start(index);
            schedule(index);
        }
    }
}

int Walker::pick_by(const std::vector<double>& chances) {
    double left = chances.size() > 1 ? uniform() : 0;
    int chosen = 0;
    for (std::size_t i = 0; i < chances.size() && left >= 0; ++i) {
        chosen = chances[i] > 0 ? static_cast<int>(i) : chosen;
        left -= chances[i];
    }
    return chosen;
}

void Walker::rebase() {
    for (const int index : machine_.clocked) {
        for (double& end : ends_[index]) {
            end -= now_;
        }
    }
    tag.end -= now_;
    tag.born -= now_;
    origin_ += now_;
    now_ = 0;
}

void Walker::begin_leg(const Guide& guide, int piece) {
    rebase();
    ++legs;
    guide_ = &guide;
    if (tilt_ != &guide.dynamics[piece]) {
        tilt_ = &guide.dynamics[piece];
        for (const int index : machine_.clocked) {
            stock_of_[index] = nullptr;
        }
    }
    taken_.clear();
    std::fill(exposure_.begin(), exposure_.end(), 0);
    for (int index = 0; index < machine_.timer_count; ++index) {
        schedule(index);
    }
}

Terms Walker::log_ratios() {
    for (const Timer& timer : machine_.timers) {
        if (timer.paced) {
            exposure_[timer.first_slot] = pace->integral(time()) - pace->integral(origin_);
        } else if (!timer.law) {
            for (int slot = timer.first_slot; slot < timer.first_slot + timer.slot_count; ++slot) {
                exposure_[slot] += busy_[slot] * now_;
            }
        }
    }
    return {guide_->exposure_ratios.data(), exposure_.data(), machine_.slot_count,
            guide_->option_ratios.data(),   taken_.data(),    static_cast<int>(taken_.size())};
}

const double* Walker::features() {
    for (const int index : machine_.clocked) {
        double left = 0;
        for (const double end : ends_[index]) {
            left += std::min(end - now_, machine_.timers[index].horizon);
        }
        state_[machine_.residual_feature(index)] = left;
    }
    state_[machine_.ahead_feature()] = tag.queue < 0 ? 0 : tag.ahead;
    state_[machine_.age_feature()] = tag.queue < 0 ? 0 : tag_age();
    return state_.data();
}

void Walker::save(std::vector<double>& out) {
    rebase();
    const double head[] = {origin_,
                           static_cast<double>(tag.queue),
                           static_cast<double>(tag.ahead),
                           static_cast<double>(tag.slot),
                           tag.end,
                           tag.born};
    out.insert(out.end(), std::begin(head), std::end(head));
    out.insert(out.end(), state_.data(), busy_ + machine_.slot_count);
    for (const int index : machine_.clocked) {
        out.insert(out.end(), ends_[index].begin(), ends_[index].end());
    }
}

void Walker::load(const double* in) {
    origin_ = in[0];
    now_ = 0;
    tag = {static_cast<int>(in[1]), static_cast<int>(in[2]), static_cast<int>(in[3]), in[4], in[5]};
    in += 6;
    const int size = machine_.queue_count + machine_.slot_count;
    std::copy_n(in, size, state_.begin());
    in += size;
    content = population = 0;
    for (int queue = 0; queue < machine_.queue_count; ++queue) {
        population += static_cast<int>(state_[queue]);
        content += static_cast<int>(state_[queue]) * watched_[queue];
    }
    for (int index = 0; index < machine_.timer_count; ++index) {
        const Timer& timer = machine_.timers[index];
        if (timer.law) {
            const auto clocks = static_cast<std::ptrdiff_t>(busy_[timer.first_slot]);
            ends_[index].assign(in, in + clocks);
            in += clocks;
        }
        for (int slot = timer.first_slot; slot < timer.first_slot + timer.slot_count; ++slot) {
            last_slot_[index] = busy_[slot] > 0 ? slot : last_slot_[index];
        }
    }
}

double Walker::draw_time(int index, int option) {
    const Timer& timer = machine_.timers[index];
    if (!timer.stratum_tops.empty()) {
        const int stratum = option - timer.start_menu.first;
        const double within = std::log1p(-uniform() * timer.stratum_spans[stratum]);
        return std::min(timer.law->time_at(timer.stratum_tops[stratum] + within), 1e150);
    }
    if (stock_of_[index] == nullptr) {
        const LawPtr& law = tilt_->laws[index];
        stock_of_[index] =
            &stocks_.try_emplace(law.get(), kernel_, law, stream_, 256).first->second;
    }
    return stock_of_[index]->next();
}

void Walker::tag_newest(int queue) {
    const double waiting = state_[queue] - machine_.timers[queue].servers;
    tag = {queue, waiting > 0 ? static_cast<int>(waiting) : 0, 0, 0, now_};
    if (tag.ahead == 0) {
        take_tag_into_service();
    }
}

void Walker::take_tag_into_service() {
    tag.slot = newest_slot_;
    tag.end = newest_end_;
}

// The servers in one phase are alike, so each is as likely to be the one that fires.
bool Walker::ends_tagged_time(int index, int slot) {
    if (tag.ahead > 0) {
        return false;
    }
    if (machine_.timers[index].law) {
        return tag.end <= now_;
    }
    return slot == tag.slot && (busy_[slot] == 1 || uniform() * busy_[slot] < 1);
}

}  // namespace rq
