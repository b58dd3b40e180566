// A long climb over levels that are all alike, in as many steps as its length has bits.
//
// On such levels T settles. A *stretch* is what m of them then earn on their own, and with the
// power Tᵐ it can be put on top of any climb. Two stretches of m levels make one of 2m.
#pragma once

#include "climb.h"

namespace sweep {

template <class Block, class Chain, int Columns>
class Jumper {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Mask = typename Block::Mask;

  Jumper(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  // As `ascend`, for levels that are alike from `alike` on, and whose block `up` is a multiple of
  // the identity.
  template <class Levels, class Earn>
  void ascend(Climb<Block, Columns>& climb, Real target, Real alike, Levels level_at, Earn earn) {
    while (block_.go_on(climb.level < target)) {
      const Real start = climb.level;
      const bool is_far = block_.any(target - start > kCheckEvery + kWorthJumping);
      if (is_far) copy(block_, power_, climb.below.rates);
      sweep::ascend(block_, climb, is_far ? min(start + kCheckEvery, target) : target, level_at,
                    earn);
      const Mask climbing = climb.level < target;
      if (is_far && !block_.any(climbing && (start <= alike || has_moved(climb)))) {
        return jump(climb, target, level_at(alike), earn);
      }
    }
  }

 private:
  using Rewards = typename Block::template Rewards<Columns>;
  static constexpr int kCheckEvery = 32, kWorthJumping = 64;

  // `rewards` over `unit` is what `levels` levels earn.
  struct Stretch {
    explicit Stretch(Block& block) : rewards(block) {}
    Rewards rewards;
    Real levels{}, unit{};
  };

  // Where an entry of back has moved by more than rounding since it was copied to `power_`.
  Mask has_moved(const Climb<Block, Columns>& climb) {
    Mask moved{};
    block_.each(
        [&](int, int, const Number& now, const Number& earlier) {
          moved = moved || !(abs(value(now) - value(earlier)) <= 1e-14 * value(now) + kTiny);
        },
        climb.below.rates, power_);
    return moved;
  }

  template <class Level, class Earn>
  void jump(Climb<Block, Columns>& climb, Real target, const Level& level, Earn earn) {
    const Number per_up = reciprocal(level.up(0));
    block_.each([&](int, int, Number& transfer, const Number& back) { transfer = back * per_up; },
                power_, climb.below.rates);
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
  typename Block::Square power_{block_}, squared_{block_};
  typename Block::Column mass_{block_};
  Stretch stretch_{block_}, sum_{block_};
  Rewards deeper_{block_};
};

}  // namespace sweep
