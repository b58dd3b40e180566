// The derivatives of U, from its equation and not from an iteration. kernels/qbd.py derives this:
//
//     X = up′·G + R·(down′ + local′·G − diag((up′ + down′ + local′)·e)·G) + R·X·G
//     U′ = local′ + X
//
// The series is summed by doubling. Once the rows of Gᵏ agree on g, the rest is Rᵏ·up′·e·g.
#pragma once

#include "qbd.h"

namespace sweep {

template <class Block>
class QbdSlopes {
 public:
  using Plain = typename Block::Plain;
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Square = typename Block::Square;

  explicit QbdSlopes(Block& block) : block_(block), plain_(block.plain()) {}

  // `censor(up, down, u)` censors the values, as a method of `Qbd` does.
  template <class Censor>
  void solve(const Square& up, const Square& down, Square& u, Censor censor) {
    take(up_, up, kValue), take(down_, down, kValue), take(u_, u, kValue);
    censor(up_, down_, u_);
    copy(plain_, stay_.rates, u_);
    plain_.row_sums(down_, stay_.exits);
    plain_.sojourn(stay_);
    plain_.row_sums(up_, rising_);
    plain_.product(up_, stay_.rates, r_, Into::kReplace, kBlockBand);
    plain_.product(stay_.rates, down_, g_, Into::kReplace, {}, kBlockBand);

    for (int k = 0; k < Number::kTangents; ++k) first_term(up, down, u, k);
    for (int round = 0; round < kRounds && !has_mixed(); ++round) {
      for (int k = 0; k < Number::kTangents; ++k) {
        plain_.product(totals_[k], g_, up_);
        plain_.product(r_, up_, totals_[k], Into::kAdd);
      }
      plain_.product(r_, r_, up_);
      plain_.product(g_, g_, down_);
      exchange(r_, up_), exchange(g_, down_);
    }
    block_.each([](int, int, Number& entry, Real own) { entry.value = own; }, u, u_);
    for (int k = 0; k < Number::kTangents; ++k) {
      take(up_, up, k);
      plain_.row_sums(up_, leaving_);
      plain_.apply(r_, leaving_, reach_);
      block_.each([=](int, int, Number& entry, Real total, Real reach,
                      Real g) { entry.slope[k] += total + reach * g; },
                  u, totals_[k], reach_, plain_.across(last_row_));
    }
  }

 private:
  static constexpr int kValue = -1;

  void take(typename Plain::Square& to, const Square& from, int part) {
    plain_.each([=](int, int, Real& own,
                    const Number& x) { own = part == kValue ? x.value : x.slope[part]; },
                to, from);
  }

  void first_term(const Square& up, const Square& down, const Square& local, int k) {
    take(up_, up, k), take(down_, down, k), take(stay_.rates, local, k);
    plain_.product(up_, g_, totals_[k], Into::kReplace, kBlockBand);
    plain_.each([](int, int, Real& sum, Real a, Real b) { sum += a + b; }, up_, down_, stay_.rates);
    plain_.row_sums(up_, leaving_);
    plain_.product(stay_.rates, g_, down_, Into::kAdd, Band{1, 1});
    plain_.each([](int, int, Real& entry, Real leaving, Real g) { entry -= leaving * g; }, down_,
                leaving_, g_);
    plain_.product(r_, down_, totals_[k], Into::kAdd);
  }

  // Whether the rows of G's power agree so well that what they still differ by cannot show in U.
  bool has_mixed() {
    const int last = plain_.size() - 1;
    plain_.each_phase([=](int n, Real& weight) { weight = all_of<Real>(n == last); }, reach_);
    plain_.weigh(reach_, g_, last_row_);
    plain_.column_peaks(
        leaving_, [](Real entry, Real g) { return abs(entry - g); }, g_, plain_.across(last_row_));
    plain_.apply(r_, rising_, reach_);
    typename Block::Mask open{};
    plain_.each([&](int, int, Real entry, Real reach,
                    Real spread) { open = open | (reach * spread - 1e-12 * entry > kTiny); },
                u_, reach_, plain_.across(leaving_));
    return !plain_.go_on(open);
  }

  Block& block_;
  Plain plain_;
  typename Plain::template Table<0> stay_{plain_};
  // `r_` and `g_` are R and G, and then their powers.
  typename Plain::Square up_{plain_}, down_{plain_}, u_{plain_}, r_{plain_}, g_{plain_};
  typename Plain::Squares totals_{plain_, Number::kTangents};
  typename Plain::Column rising_{plain_}, leaving_{plain_}, reach_{plain_}, last_row_{plain_};
};

}  // namespace sweep
