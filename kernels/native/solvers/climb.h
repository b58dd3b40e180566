// Linear level reduction: censor a chain's levels one at a time, and carry their rewards.
// kernels/climb.py has the sources.
//
//     T = down(k+1)·sojourn(local(k) + back, up(k)·e);   back = T·up(k);   w = T·(w + r(k))
#pragma once

#include "block.h"

namespace sweep {

// The levels below `level`, censored: `below.rates` is back, and `below.rewards` is w times `unit`,
// since w itself outgrows a double.
template <class Block, int Columns>
struct Climb {
  using Real = typename Block::Real;
  using Number = typename Block::Number;

  explicit Climb(Block& block, int columns = Columns) : below(block, columns) {}

  // Send the stations in `mask` back to the level `start`, with nothing below it.
  void restart(Block& block, typename Block::Mask mask, Real start = Real{}) {
    if (!block.any(mask)) return;
    level = where(mask, start, level);
    unit = where(mask, all_of<Real>(1), unit);
    const auto forget = [=](int, int, Number& entry) { entry = where(mask, Number{}, entry); };
    block.each(forget, below.rates);
    block.each(forget, below.rewards);
  }

  // x·w times `unit`, for the probabilities x of the level that has been reached.
  template <class Sums>
  Sums sums(Block& block, const typename Block::Column& x) const {
    const auto carried = block.totals(x, below.rewards);
    Sums all{};
    UNROLLED (k, Columns) all[k] = carried[k];
    return all;
  }

  Real level{}, unit = all_of<Real>(1);
  typename Block::template Table<Columns> below;
};

// Bring the rewards back to about 1 if their `peak` has strayed, and return the factor.
template <class Block, class Rewards, class Real>
Real rescale(Block& block, Rewards& rewards, Real& unit, Real peak) {
  if (!block.any(peak > kLarge || peak < 1e-10)) return all_of<Real>(1);
  const Real factor = 1 / peak;
  scale(block, rewards, factor);
  unit *= factor;
  return factor;
}

// Climb to `target`. `level_at(k)` describes level k, and `earn(rewards, level, k, unit)` adds its
// rewards to w, and returns how large w then is.
template <class Block, int Columns, class Levels, class Earn>
void ascend(Block& block, Climb<Block, Columns>& climb, typename Block::Real target,
            Levels level_at, Earn earn) {
  using Real = typename Block::Real;
  using Mask = typename Block::Mask;
  if (!block.any(climb.level < target)) return;
  typename Block::template Moving<Columns> moving(block, climb.below);
  auto& table = moving.table;
  Real unit = climb.unit;
  Mask climbing = !Mask{};
  // All stations take every step. One that has arrived is set aside, and climbs on unseen.
  for (Real k = climb.level;; k += 1) {
    const Mask arrived = climbing && !(k < target);
    climbing = climbing && k < target;
    const bool is_last = !block.go_on(climbing);
    if (is_last || block.any(arrived)) {
      climb.level = where(arrived, k, climb.level);
      climb.unit = where(arrived, unit, climb.unit);
      moving.set_aside(arrived, is_last);
      if (is_last) return;
    }
    const auto level = level_at(k);
    using Level = decltype(level);
    rescale(block, table.rewards, unit, earn(table.rewards, level, k, unit));
    add_local(block, level, table.rates);
    block.each_phase([&](int n, auto& exit) { exit = level.up(n); }, table.exits);
    block.template censor<Level::kDown, Level::kUp>(
        table, [&](int n) { return level.down(n); }, [&](int n) { return level.up(n); });
  }
}

// Earns a chain's own rewards, and two that count levels: kLevel is a state's level, and kDepth its
// distance below the level that the climb has reached.
template <class Block, class Chain>
class Earner {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;

  Earner(Block& block, const Chain& chain) : block_(block), chain_(chain), mass_(block) {}

  template <class Rewards, class Level>
  Real operator()(Rewards& rewards, const Level& level, Real k, Real unit) {
    block_.combine(rewards, chain_.mass_weights(), mass_);
    block_.each(
        [=](int n, int column, Number& sum, const Number& mass) {
          Real own = k;
          const auto row = level.rewards(n);
          UNROLLED (c, Chain::kRewards) own = c == column && c != Chain::kLevel ? row[c] : own;
          sum += column == Chain::kDepth ? mass + unit : Number(own * unit);
        },
        rewards, mass_);
    return block_.largest(mass_) + unit;
  }

 private:
  Block& block_;
  const Chain& chain_;
  typename Block::Column mass_;
};

// x·r for one level, with its probabilities x.
template <class Chain, class Block, class Level>
typename Chain::Sums earned(Block& block, const Level& level, const typename Block::Column& x) {
  typename Chain::Sums sums{};
  block.each_phase(
      [&](int n, const auto& probability) {
        const auto row = level.rewards(n);
        UNROLLED (k, Chain::kRewards) sums[k] += probability * row[k];
      },
      x);
  UNROLLED (k, Chain::kRewards) sums[k] = block.sum_of_parts(sums[k]);
  return sums;
}

}  // namespace sweep
