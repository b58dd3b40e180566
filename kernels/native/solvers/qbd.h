// Two ways to censor the endless upper levels of a positive recurrent QBD. See kernels/qbd.py.
//
// Both turn the rates `u` within a level into U = local + up·G: the same with every excursion above
// the level folded in.
#pragma once

#include "block.h"

namespace sweep {

// Each round doubles the levels covered, so this many is never the limit.
constexpr int kRounds = 64;
// The blocks between levels leave the phase alone, or lower it by one.
constexpr Band kBlockBand{1, 0};

template <class Block>
class Qbd {
 public:
  using Real = typename Block::Real;
  using Mask = typename Block::Mask;
  using Square = typename Block::Square;

  explicit Qbd(Block& block) : block_(block) {}

  // Remove every other level until the rest is negligible or of rank one. `gap` ≤ 1 is the distance
  // from critical. If `is_upper`, no rate within a level lowers the phase.
  template <class Blocks, class Censored>
  void cyclic_reduction(const Blocks& up, const Blocks& down, Real gap, bool is_upper,
                        Censored& u) {
    const Real tolerance = max(1e-12 * gap, all_of<Real>(1e-15));
    copy(block_, up_, up);
    copy(block_, down_, down);
    clear(block_, from_below_);
    block_.row_sums(up_, rising_);
    block_.row_sums(down_, falling_);
    // The first two rounds are partly zero. `band` is that of up and down, and `spread` that of
    // their products with the time in a level.
    Band band = kBlockBand, spread = is_upper ? Band{1} : Band{};
    for (int round = 0; round < kRounds && block_.go_on(!Mask{}); ++round) {
      block_.each_phase([](int, Real& sum, Real a, Real b) { sum = a + b; }, stay_.exits, rising_,
                        falling_);
      block_.factor(stay_, u, from_below_);
      // The half of the round that U needs. The other half only prepares the next round.
      block_.solve(stay_, down_, step_, band);
      block_.product(up_, step_, u, Into::kAdd, band, spread);
      block_.product(down_, step_, next_down_, Into::kReplace, band, spread);
      block_.row_sums(next_down_, falling_);
      const bool may_close = round >= first_test_;
      if (may_close) {
        block_.solve(stay_, rising_, weights_);
        block_.apply(up_, weights_, rising_);
        if (is_closed(u, next_down_, tolerance)) {
          first_test_ = round - 1;
          break;
        }
      }

      block_.solve(stay_, up_, step_, band);
      block_.product(down_, step_, from_below_, Into::kAdd, band, spread);
      block_.product(up_, step_, down_, Into::kReplace, band, spread);
      exchange(up_, down_);
      exchange(down_, next_down_);
      if (!may_close) block_.row_sums(up_, rising_);
      band = round == 0 && is_upper ? Band{2} : Band{};
      spread = {};
    }
    block_.each([](int, int, Real& entry, Real rising, Real g) { entry += rising * g; }, u, rising_,
                block_.across(g_));
  }

  // The classical iteration R ← −(F + R²D)L⁻¹ from R = 0. U is NaN if `most_steps` are too few.
  template <class Blocks, class Censored>
  void fixed_point(const Blocks& up, const Blocks& down, Real gap, long long most_steps,
                   Censored& u) {
    const Real tolerance = 1e-10 * gap + 2e-15;
    block_.row_sums(up, rising_);
    block_.row_sums(down, falling_);
    copy(block_, stay_.rates, u);
    block_.each_phase([](int, Real& sum, Real a, Real b) { sum = a + b; }, stay_.exits, rising_,
                      falling_);
    block_.sojourn(stay_);
    Square &rate = up_, &returns = down_, &better = next_down_;
    clear(block_, rate);
    clear(block_, returns);
    Mask open = !Mask{};
    for (long long step = 0; step < most_steps && block_.go_on(open); ++step) {
      copy(block_, step_, up);
      block_.product(rate, returns, step_, Into::kAdd);
      block_.product(step_, stay_.rates, better);
      block_.product(better, down, returns, Into::kReplace, {}, kBlockBand);
      // R rises towards a limit with R·down·e = up·e, and what is missing is the true error.
      block_.row_sums(returns, falling_);
      open = Mask{};
      block_.each(
          [&](int, int, Real now, Real before, Real rising, Real returning) {
            open = open || now - before - tolerance * now > kTiny ||
                   rising - returning - tolerance * rising > kTiny;
          },
          better, rate, rising_, falling_);
      exchange(rate, better);
    }
    const Real failed = all_of<Real>(kNan);
    block_.each(
        [&](int, int, Real& entry, Real more) { entry = where(open, failed, entry + more); }, u,
        returns);
  }

 private:
  // Whether U + rising·g is right in every entry, for the mixture `g_` of all rows of `down`. What
  // is missing is up·G, and each row of G is a mixture of those rows too.
  template <class Censored>
  bool is_closed(const Censored& u, const Square& down, Real tolerance) {
    const Real per_total = 1 / block_.sum(falling_);
    block_.each_phase([=](int, Real& weight) { weight = per_total; }, weights_);
    block_.weigh(weights_, down, g_);
    block_.each_phase([](int, Real& weight,
                         Real falling) { weight = where(falling > kTiny, 1 / falling, Real{}); },
                      weights_, falling_);
    block_.column_peaks(
        spread_,
        [](Real rate, Real weight, Real g) {
          return where(weight > 0, abs(rate * weight - g), Real{});
        },
        down, weights_, block_.across(g_));
    block_.each_phase([=](int, Real& spread, Real g) { spread -= tolerance * g; }, spread_, g_);
    Mask open{};
    block_.each([&](int, int, Real entry, Real rising,
                    Real spread) { open = open | (rising * spread - tolerance * entry > kTiny); },
                u, rising_, block_.across(spread_));
    return !block_.any(open);
  }

  Block& block_;
  // The next point of a walk needs about as many rounds as the last, so it tests no earlier.
  int first_test_ = 1;
  typename Block::template Table<0> stay_{block_};
  Square up_{block_}, down_{block_}, step_{block_}, next_down_{block_};
  // The excursions below a level so far, as `u` has those above it.
  typename Block::template Kept<Square> from_below_{block_};
  typename Block::Column rising_{block_}, falling_{block_};
  typename Block::Column weights_{block_}, g_{block_}, spread_{block_};
};

}  // namespace sweep
