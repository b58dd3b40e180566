// A climb over levels that are all alike, on which T settles. From then on a step needs no inverse.
//
// A long climb takes only as many steps as its length has bits. A *stretch* is what m levels earn
// on their own, and with the power Tᵐ it can be put on top of any climb. Two stretches make one of
// 2m.
#pragma once

#include "climb.h"

namespace sweep {

template <class Block, class Chain, int Columns, bool = Block::kHasRoom>
class Jumper {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Mask = typename Block::Mask;

  Jumper(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  // These stations have begun another climb.
  void forget(Mask mask) {
    checked_at_ = where(mask, all_of<Real>(-1), checked_at_);
    settled_ = settled_ && !mask;
  }

  // Where back no longer changes.
  Mask settled() const { return settled_; }

  // As `ascend`, for levels that are alike from `alike` on, and whose block `up` is a multiple of
  // the identity.
  template <class Levels, class Earn>
  void ascend(Climb<Block, Columns>& climb, Real target, Real alike, Levels level_at, Earn earn) {
    for (Mask climbing; block_.go_on(climbing = climb.level < target);) {
      if (!block_.any(climbing && !settled_)) {
        const bool is_far = block_.any(target - climb.level > kWorthJumping);
        is_far ? jump(climb, target, level_at(alike), earn)
               : step(climb, climbing, level_at(alike), earn);
        continue;
      }
      const Real steps = all_of<Real>(kCheckEvery - since_check_);
      const Real before = climb.level;
      sweep::ascend(block_, climb, min(before + steps, target), level_at, earn);
      since_check_ += int(block_.most_of_all(climb.level - before));
      if (since_check_ >= kCheckEvery) check(climb, alike, level_at(alike));
    }
  }

 private:
  using Rewards = typename Block::template Rewards<Columns>;
  static constexpr int kCheckEvery = 16, kWorthJumping = 48;

  // `rewards` over `unit` is what `levels` levels earn.
  struct Stretch {
    explicit Stretch(Block& block) : rewards(block) {}
    Rewards rewards;
    Real levels{}, unit{};
  };

  // T has settled if no entry has moved by more than rounding, over enough levels.
  template <class Level>
  void check(const Climb<Block, Columns>& climb, Real alike, const Level& level) {
    const Number per_up = reciprocal(level.up(0));
    Mask still = checked_at_ > alike && climb.level >= checked_at_ + kCheckEvery;
    block_.each(
        [&](int, int, Number& transfer, const Number& back) {
          const Number now = back * per_up;
          still = still & (abs(value(now) - value(transfer)) <= 1e-14 * value(now) + kTiny);
          transfer = now;
        },
        transfer_, climb.below.rates);
    settled_ = settled_ || still;
    checked_at_ = climb.level, since_check_ = 0;
  }

  template <class Level, class Earn>
  void step(Climb<Block, Columns>& climb, Mask climbing, const Level& level, Earn earn) {
    Real unit = climb.unit;
    copy(block_, deeper_, climb.below.rewards);
    rescale(block_, deeper_, unit, earn(deeper_, level, climb.level, unit));
    if (block_.any(!climbing)) {
      block_.product(transfer_, deeper_, sum_.rewards);
      copy(block_, climb.below.rewards, sum_.rewards, climbing);
    } else {
      block_.product(transfer_, deeper_, climb.below.rewards);
    }
    climb.unit = where(climbing, unit, climb.unit);
    climb.level = where(climbing, climb.level + 1, climb.level);
  }

  template <class Level, class Earn>
  void jump(Climb<Block, Columns>& climb, Real target, const Level& level, Earn earn) {
    copy(block_, power_, transfer_);
    clear(block_, sum_.rewards);
    earn(sum_.rewards, level, Real{}, all_of<Real>(1));
    block_.product(power_, sum_.rewards, stretch_.rewards);
    stretch_.levels = stretch_.unit = all_of<Real>(1);

    for (Real left = max(target - climb.level, Real{}); block_.any(left > 0);) {
      const Real half = whole_part(left / 2);
      const Mask odd = left > 2 * half;
      left = half;
      append(climb.below.rewards, climb.level, climb.unit);
      copy(block_, climb.below.rewards, sum_.rewards, odd);
      climb.level = where(odd, sum_.levels, climb.level);
      climb.unit = where(odd, sum_.unit, climb.unit);

      const Real factor = append(stretch_.rewards, stretch_.levels, stretch_.unit);
      exchange(stretch_, sum_);
      block_.product(power_, power_, squared_);
      scale(block_, squared_, factor);  // The power stays in the stretch's unit.
      exchange(power_, squared_);
    }
  }

  // Leave in `sum_` the stretch on top of these rewards. Return the factor it was rescaled by.
  template <class Below>
  Real append(const Below& below, Real levels, Real unit) {
    block_.combine(below, chain_.mass_weights(), mass_);
    block_.each(
        [&](int, int column, Number& to, const Number& from, const Number& mass) {
          to = column == Chain::kDepth ? from + mass * stretch_.levels : from;
        },
        deeper_, below, mass_);
    block_.combine(stretch_.rewards, chain_.mass_weights(), mass_);
    block_.each(
        [&](int, int column, Number& to, const Number& from, const Number& mass) {
          to = (column == Chain::kLevel ? from + mass * levels : from) * unit;
        },
        sum_.rewards, stretch_.rewards, mass_);
    block_.product(power_, deeper_, sum_.rewards, Into::kAdd);
    sum_.levels = levels + stretch_.levels;
    sum_.unit = unit * stretch_.unit;
    block_.combine(sum_.rewards, chain_.mass_weights(), mass_);
    return rescale(block_, sum_.rewards, sum_.unit, max(block_.largest(mass_), sum_.unit));
  }

  Block& block_;
  const Chain& chain_;
  typename Block::Square transfer_{block_}, power_{block_}, squared_{block_};
  typename Block::Column mass_{block_};
  Stretch stretch_{block_}, sum_{block_};
  Rewards deeper_{block_};
  Mask settled_{};
  Real checked_at_{};  // The level of `transfer_`.
  int since_check_ = 0;
};

// Without room for T and its powers, every level is climbed in full.
template <class Block, class Chain, int Columns>
class Jumper<Block, Chain, Columns, false> {
 public:
  using Real = typename Block::Real;

  Jumper(Block& block, const Chain&) : block_(block) {}
  void forget(typename Block::Mask) {}
  typename Block::Mask settled() const { return {}; }

  template <class Levels, class Earn>
  void ascend(Climb<Block, Columns>& climb, Real target, Real, Levels level_at, Earn earn) {
    sweep::ascend(block_, climb, target, level_at, earn);
  }

 private:
  Block& block_;
};

}  // namespace sweep
