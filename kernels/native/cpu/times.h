// Two ways to keep the times at which things come free, so that the earliest is at hand.
//
// Both are made from an array of `room` places: `size` times, then infinity, with one more
// infinity after the last place. After `save`, the array holds the times again.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "lanes.h"

namespace sweep::cpu::times {

// For long lists. A change takes log(size) steps, with branches that are hard to predict.
class Heap {
 public:
  Heap() = default;
  Heap(double* times, int size, int /*room*/) : times_(times), size_(size) {}
  void save() const {}
  double earliest() const { return times_[0]; }
  int later_than(double now) const {
    return std::count_if(times_, times_ + size_, [=](double time) { return time > now; });
  }

  void replace_earliest(double time) {
    int hole = 0;
    for (int child = 1; child < size_; child = 2 * hole + 1) {
      child += times_[child + 1] < times_[child];
      if (!(times_[child] < time)) break;
      times_[hole] = times_[child];
      hole = child;
    }
    times_[hole] = time;
  }

  void remove_earliest() {
    const double last = std::exchange(times_[--size_], kInfinity);
    if (size_ > 0) replace_earliest(last);
  }

  void insert(double time) {
    int hole = size_++;
    for (; hole > 0 && time < times_[(hole - 1) / 2]; hole = (hole - 1) / 2) {
      times_[hole] = times_[(hole - 1) / 2];
    }
    times_[hole] = time;
  }

 private:
  double* times_ = nullptr;
  int size_ = 0;
};

// The lanes of `a` from `By` on, followed by the first lanes of `b`.
template <int By, int... Lane>
Lanes shifted(Lanes a, Lanes b, std::integer_sequence<int, Lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, (Lane + By)...);
#else
  return __builtin_shuffle(a, b, Mask{(Lane + By)...});
#endif
}

// For short lists. A change rewrites the whole list, a register at a time and without a branch.
class Sorted {
 public:
  // Beyond this many places, a heap is faster.
  static constexpr int kMostRoom = 24 * kLanes;

  Sorted() = default;
  Sorted(double* times, int /*size*/, int room)
      : times_(times), room_(room), count_((room + kLanes - 1) / kLanes) {
    blocks_.assign(count_ + 1, all_lanes(kInfinity));
    for (int k = 0; k < room; ++k) blocks_[k / kLanes][k % kLanes] = times[k];
  }
  void save() const {
    for (int k = 0; k < room_; ++k) times_[k] = blocks_[k / kLanes][k % kLanes];
  }
  double earliest() const { return blocks_[0][0]; }
  int later_than(double now) const {
    int count = 0;
    for (int k = 0; k < room_; ++k) count += blocks_[k / kLanes][k % kLanes] > now;
    return count;
  }

  // `time` is no earlier than the earliest. Entries before it move one place forward.
  void replace_earliest(double time) {
    Lanes *blocks = blocks_.data(), own = blocks[0];
    for (int k = 0, count = count_; k < count; ++k) {
      const Lanes next = blocks[k + 1];
      blocks[k] = min(max(own, all_lanes(time)), shifted<1>(own, next, kEachLane));
      own = next;
    }
  }

  void remove_earliest() { replace_earliest(kInfinity); }

  // Entries after `time` move one place back.
  void insert(double time) {
    Lanes *blocks = blocks_.data(), before = all_lanes(-kInfinity);
    for (int k = 0, count = count_; k < count; ++k) {
      const Lanes own = blocks[k];
      blocks[k] = max(min(own, all_lanes(time)), shifted<kLanes - 1>(before, own, kEachLane));
      before = own;
    }
  }

 private:
  static constexpr std::make_integer_sequence<int, kLanes> kEachLane{};
  double* times_ = nullptr;
  int room_ = 0, count_ = 0;
  std::vector<Lanes> blocks_;  // `count_` of them, and then one of infinities.
};

// Call `work` with an empty list of the kind that is fastest for so many times.
template <class Work>
void with_list_for(double room, Work work) {
  room <= Sorted::kMostRoom ? work(Sorted()) : work(Heap());
}

}  // namespace sweep::cpu::times
