// Two ways to censor the endless upper levels of a positive recurrent QBD. See kernels/qbd.py.
//
// Both give hat = A + R·down, the rates between the phases of one level with every excursion above
// it folded in.
#pragma once

#include <utility>

#include "linalg.h"
#include "pool.h"

namespace sweep::qbd {

// Each round doubles the levels covered, so this many is never the limit.
constexpr int kRounds = 64;
// Entries below this are lost to underflow and cannot be asked to converge.
constexpr double kTiny = 1e-290;
// A charge leaves n alone and a swap lowers it by one, so `up` and `down` have this band.
constexpr Band kBlockBand{1, 0};

class Censor {
 public:
  // A positive `limit` selects the fixed point, and caps its steps.
  Censor(int size, std::int64_t limit)
      : size_(size),
        limit_(limit),
        stay_(size, size + 1),
        rising_(size),
        falling_(size),
        landing_(size) {}

  // `gap` ≤ 1 is the distance from critical.
  void censor(const Matrix<Lanes>& up, const Matrix<Lanes>& down, Lanes gap, Matrix<Lanes>& hat) {
    hat.clear();
    for (int n = 0; n + 1 < size_; ++n) hat[n][n + 1] = all_lanes(1);
    limit_ > 0 ? fixed_point(up, down, gap, hat) : cyclic_reduction(up, down, gap, hat);
  }

  // With derivatives. They come from the equation for hat, not from the iteration:
  //
  //     X = up′·G + R·(down′ − diag((up′ + down′)·e)·G) + R·X·G,    X·e = up′·e.
  //
  // Its series is summed by doubling. Once the rows of Gᵏ agree on g, the rest is Rᵏ·up′·e·g.
  void censor(const Matrix<Dual>& up, const Matrix<Dual>& down, Lanes gap, Matrix<Dual>& hat) {
    const Matrix<Lanes> plain_up = part(up, &Dual::value), plain_down = part(down, &Dual::value);
    Matrix<Lanes> plain_hat(size_, size_);
    censor(plain_up, plain_down, gap, plain_hat);

    Matrix<Lanes>&rate = up_, &landing = down_;  // R and G, and then their powers.
    row_sums(plain_up, rising_.data());
    row_sums(plain_down, falling_.data());
    time_in_level([&](int i, int j) { return plain_hat[i][j]; },
                  [&](int i) { return falling_[i]; });
    product(plain_up, stay_, rate, size_, Into::kReplace, kBlockBand);
    product(stay_, plain_down, landing, size_, Into::kReplace, {}, kBlockBand);

    struct Slope {
      Lanes Dual::* by;
      Matrix<Lanes> total;
      Vector<Lanes> rising;
    };
    Slope slopes[] = {{&Dual::by_swap, rate, rising_}, {&Dual::by_charge, rate, rising_}};
    for (Slope& slope : slopes) {
      const Matrix<Lanes> d_up = part(up, slope.by);
      Matrix<Lanes> inner = part(down, slope.by);
      row_sums(d_up, slope.rising.data());
      for (int i = 0; i < size_; ++i) {
        const Lanes leaving = slope.rising[i] + sum(inner[i], inner[i] + size_);
        for (int j = 0; j < size_; ++j) inner[i][j] -= leaving * landing[i][j];
      }
      product(d_up, landing, slope.total, size_, Into::kReplace, kBlockBand);
      product(rate, inner, slope.total, size_, Into::kAdd);
    }
    for (int round = 0; round < kRounds && !has_mixed(rate, landing, plain_hat); ++round) {
      stop_if_cancelled();
      for (Slope& slope : slopes) {
        product(slope.total, landing, rise_, size_);
        product(rate, rise_, slope.total, size_, Into::kAdd);
      }
      for (Matrix<Lanes>* power : {&rate, &landing}) {
        product(*power, *power, rise_, size_);
        std::swap(*power, rise_);
      }
    }
    for (std::size_t k = 0; k < hat.entries.size(); ++k) hat.entries[k] = plain_hat.entries[k];
    for (const Slope& slope : slopes) {
      apply(rate, slope.rising.data(), falling_.data());
      for (int i = 0; i < size_; ++i) {
        for (int j = 0; j < size_; ++j) {
          hat[i][j].*slope.by = slope.total[i][j] + falling_[i] * landing[size_ - 1][j];
        }
      }
    }
  }

 private:
  // stay_ = sojourn(rates, exits), for functions that give their entries.
  template <class Rates, class Exits>
  void time_in_level(Rates rates, Exits exits) {
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) stay_[i][j] = rates(i, j);
      stay_[i][size_] = exits(i);
    }
    sojourn(stay_);
  }

  // Remove every other level until the rest is negligible or of rank one.
  void cyclic_reduction(const Matrix<Lanes>& up, const Matrix<Lanes>& down, Lanes gap,
                        Matrix<Lanes>& hat) {
    const Lanes tolerance = max(1e-12 * gap, all_lanes(1e-15));
    up_ = up, down_ = down;
    dips_.clear();
    row_sums(up_, rising_.data());
    row_sums(down_, falling_.data());
    // The first two rounds are partly zero. `blocks` is the band of up and down, and `spread` that
    // of their products with the time in a level.
    Band blocks = kBlockBand, spread{1};
    for (int round = 0; round < kRounds; ++round) {
      stop_if_cancelled();
      time_in_level([&](int i, int j) { return hat[i][j] + dips_[i][j]; },
                    [&](int i) { return rising_[i] + falling_[i]; });
      // The half of the round that hat needs. The other half only prepares the next round.
      product(stay_, down_, fall_, size_, Into::kReplace, {}, blocks);
      product(up_, fall_, hat, size_, Into::kAdd, blocks, spread);
      product(down_, fall_, next_down_, size_, Into::kReplace, blocks, spread);
      apply(stay_, rising_.data(), falling_.data());
      apply(up_, falling_.data(), rising_.data());
      row_sums(next_down_, falling_.data());
      if (is_closed(hat, next_down_, tolerance)) break;

      product(stay_, up_, rise_, size_, Into::kReplace, {}, blocks);
      product(down_, rise_, dips_, size_, Into::kAdd, blocks, spread);
      product(up_, rise_, fall_, size_, Into::kReplace, blocks, spread);
      std::swap(up_, fall_);
      std::swap(down_, next_down_);
      blocks = round == 0 ? Band{2} : Band{};
      spread = {};
    }
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) hat[i][j] += rising_[i] * landing_[j];
    }
  }

  // Whether hat + rising·landing is right in every entry, for the mixture `landing_` of all rows
  // of `down`. What is missing is up·G, and each row of G is a mixture of those rows too.
  bool is_closed(const Matrix<Lanes>& hat, const Matrix<Lanes>& down, Lanes tolerance) {
    const Lanes total = sum(falling_.data(), falling_.data() + size_);
    Lanes* inverse = rise_[0];
    for (int i = 0; i < size_; ++i) inverse[i] = 1 / falling_[i];
    for (int j = 0; j < size_; ++j) {
      Lanes mixed{}, spread{};
      for (int i = 0; i < size_; ++i) mixed += down[i][j];
      landing_[j] = mixed /= total;
      for (int i = 0; i < size_; ++i) {
        spread =
            max(where(falling_[i] > kTiny, abs(down[i][j] * inverse[i] - mixed), spread), spread);
      }
      Mask open{};
      for (int i = 0; i < size_; ++i) {
        open |= rising_[i] * spread - tolerance * (hat[i][j] + rising_[i] * mixed) > kTiny;
      }
      if (any(open)) return false;
    }
    return true;
  }

  // Whether the rows of `landing` agree so well that what they still differ by cannot show in hat.
  bool has_mixed(const Matrix<Lanes>& rate, const Matrix<Lanes>& landing,
                 const Matrix<Lanes>& hat) {
    apply(rate, rising_.data(), falling_.data());
    for (int j = 0; j < size_; ++j) {
      Lanes spread{};
      for (int i = 0; i < size_; ++i)
        spread = max(abs(landing[i][j] - landing[size_ - 1][j]), spread);
      for (int i = 0; i < size_; ++i) {
        if (any(falling_[i] * spread - 1e-12 * hat[i][j] > kTiny)) return false;
      }
    }
    return true;
  }

  // The classical iteration R ← −(F + R²D)L⁻¹ from R = 0. Lanes that do not converge become NaN.
  void fixed_point(const Matrix<Lanes>& up, const Matrix<Lanes>& down, Lanes gap,
                   Matrix<Lanes>& hat) {
    const Lanes tolerance = 1e-10 * gap + 2e-15;
    row_sums(up, rising_.data());
    row_sums(down, falling_.data());
    time_in_level([&](int i, int j) { return hat[i][j]; },
                  [&](int i) { return rising_[i] + falling_[i]; });
    Matrix<Lanes>&rate = up_, &returns = down_, &better = rise_;
    rate.clear();
    returns.clear();
    Mask open = ~Mask{};
    for (std::int64_t step = 0; step < limit_ && any(open); ++step) {
      stop_if_cancelled();
      fall_ = up;
      product(rate, returns, fall_, size_, Into::kAdd);
      product(fall_, stay_, better, size_, Into::kReplace, {}, Band{0});
      product(better, down, returns, size_, Into::kReplace, {}, kBlockBand);
      // R rises towards a limit with R·down·e = up·e, and what is missing is the true error.
      open = Mask{};
      for (int i = 0; i < size_; ++i) {
        open |= rising_[i] - sum(returns[i], returns[i] + size_) - tolerance * rising_[i] > kTiny;
        for (int j = 0; j < size_; ++j) {
          open |= better[i][j] - rate[i][j] - tolerance * better[i][j] > kTiny;
        }
      }
      std::swap(rate, better);
    }
    for (std::size_t k = 0; k < hat.entries.size(); ++k) {
      hat.entries[k] = where(open, all_lanes(kNan), hat.entries[k] + returns.entries[k]);
    }
  }

  Matrix<Lanes> part(const Matrix<Dual>& matrix, Lanes Dual::* member) const {
    Matrix<Lanes> result(size_, size_);
    for (std::size_t k = 0; k < result.entries.size(); ++k) {
      result.entries[k] = matrix.entries[k].*member;
    }
    return result;
  }

  int size_;
  std::int64_t limit_;
  Matrix<Lanes> stay_;
  // Within a level, hat has the excursions upwards so far, and `dips_` those downwards.
  Matrix<Lanes> up_{size_, size_}, down_{size_, size_}, dips_{size_, size_};
  Matrix<Lanes> rise_{size_, size_}, fall_{size_, size_}, next_down_{size_, size_};
  Vector<Lanes> rising_, falling_, landing_;
};

}  // namespace sweep::qbd
