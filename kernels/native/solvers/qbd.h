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
    Room room = room_;
    copy(block_, room.up, up);
    copy(block_, room.down, down);
    clear(block_, from_below_);
    block_.row_sums(room.up, room.rising);
    block_.row_sums(room.down, room.falling);
    // The first two rounds are partly zero. `band` is that of up and down, `within` that of the
    // rates in a level, and `spread` that of the blocks' products with the time there.
    Band band = kBlockBand, within{is_upper ? 0 : 1, 1}, spread = is_upper ? Band{1} : Band{};
    for (int round = 0; round < kRounds && block_.go_on(!Mask{}); ++round) {
      block_.each_phase([](int, Real& sum, Real a, Real b) { sum = a + b; }, room.stay.exits,
                        room.rising, room.falling);
      block_.factor(room.stay, u, from_below_, within);
      // The half of the round that U needs. The other half only prepares the next round.
      block_.solve(room.stay, room.down, room.step, band);
      block_.product(room.up, room.step, u, Into::kAdd, band, spread);
      block_.product(room.down, room.step, room.next_down, Into::kReplace, band, spread);
      block_.row_sums(room.next_down, room.falling);
      const bool may_close = block_.any(all_of<Real>(round) >= first_test_);
      if (may_close) {
        block_.solve(room.stay, room.rising, room.weights);
        block_.apply(room.up, room.weights, room.rising);
        if (is_closed(u, room, tolerance)) {
          first_test_ = ++solved_ % kTryFewerEvery ? round : round - 1;
          break;
        }
      }

      block_.solve(room.stay, room.up, room.step, band);
      block_.product(room.down, room.step, from_below_, Into::kAdd, band, spread);
      block_.product(room.up, room.step, room.down, Into::kReplace, band, spread);
      exchange(room.up, room.down);
      exchange(room.down, room.next_down);
      if (!may_close) block_.row_sums(room.up, room.rising);
      band = round == 0 && is_upper ? Band{2} : Band{};
      within = round == 0 && is_upper ? Band{1} : Band{};
      spread = {};
    }
    block_.each([](int, int, Real& entry, Real rising, Real g) { entry += rising * g; }, u,
                room.rising, block_.across(room.g));
  }

  // The classical iteration R ← −(F + R²D)L⁻¹ from R = 0. U is NaN if `most_steps` are too few.
  template <class Blocks, class Censored>
  void fixed_point(const Blocks& up, const Blocks& down, Real gap, long long most_steps,
                   Censored& u) {
    const Real tolerance = 1e-10 * gap + 2e-15;
    Room room = room_;
    block_.row_sums(up, room.rising);
    block_.row_sums(down, room.falling);
    copy(block_, room.stay.rates, u);
    block_.each_phase([](int, Real& sum, Real a, Real b) { sum = a + b; }, room.stay.exits,
                      room.rising, room.falling);
    block_.sojourn(room.stay);
    Square &rate = room.up, &returns = room.down, &better = room.next_down;
    clear(block_, rate);
    clear(block_, returns);
    Mask open = !Mask{};
    for (long long step = 0; step < most_steps && block_.go_on(open); ++step) {
      copy(block_, room.step, up);
      block_.product(rate, returns, room.step, Into::kAdd);
      block_.product(room.step, room.stay.rates, better);
      block_.product(better, down, returns, Into::kReplace, {}, kBlockBand);
      // R rises towards a limit with R·down·e = up·e, and what is missing is the true error.
      block_.row_sums(returns, room.falling);
      open = Mask{};
      block_.each(
          [&](int, int, Real now, Real before, Real rising, Real returning) {
            open = open || now - before - tolerance * now > kTiny ||
                   rising - returning - tolerance * rising > kTiny;
          },
          better, rate, room.rising, room.falling);
      exchange(rate, better);
    }
    const Real failed = all_of<Real>(kNan);
    block_.each(
        [&](int, int, Real& entry, Real more) { entry = where(open, failed, entry + more); }, u,
        returns);
  }

 private:
  struct Room {
    Block& block;
    typename Block::template Table<0> stay{block};
    Square up{block}, down{block}, step{block}, next_down{block};
    typename Block::Column rising{block}, falling{block}, weights{block}, g{block}, spread{block};
  };

  // Whether U + rising·g is right in every entry, for the mixture g of all rows of the next `down`.
  // What is missing is up·G, and each row of G is a mixture of those rows too.
  template <class Censored>
  bool is_closed(const Censored& u, Room& room, Real tolerance) {
    const Square& down = room.next_down;
    const Real per_total = 1 / block_.sum(room.falling);
    block_.each_phase([=](int, Real& weight) { weight = per_total; }, room.weights);
    block_.weigh(room.weights, down, room.g);
    block_.each_phase([](int, Real& weight,
                         Real falling) { weight = where(falling > kTiny, 1 / falling, Real{}); },
                      room.weights, room.falling);
    block_.column_peaks(
        room.spread,
        [](Real rate, Real weight, Real g) {
          return where(weight > 0, abs(rate * weight - g), Real{});
        },
        down, room.weights, block_.across(room.g));
    block_.each_phase([=](int, Real& spread, Real g) { spread -= tolerance * g; }, room.spread,
                      room.g);
    Mask open{};
    block_.each([&](int, int, Real entry, Real rising,
                    Real spread) { open = open | (rising * spread - tolerance * entry > kTiny); },
                u, room.rising, block_.across(room.spread));
    return !block_.any(open);
  }

  Block& block_;
  const Room room_{block_};
  // The excursions below a level so far, as `u` has those above it.
  Square from_below_{block_};
  // The next point of a walk needs about as many rounds as the last, so it seldom tests earlier.
  static constexpr int kTryFewerEvery = 4;
  int first_test_ = 1, solved_ = 0;
};

}  // namespace sweep
