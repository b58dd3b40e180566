// The station as a Markov chain: its rates and its rewards. kernels/station.py explains them.
//
// This is the only compiled code that knows what an EV or a charger is, but for the simulation.
#pragma once

#include "solvers/number.h"

namespace sweep {

// The parameters, under the names that Python gives them.
template <class Number, class Real = RealOf<Number>>
struct Station {
  Number arrival_rate, swap_rate, charge_rate, abandon_rate;
  Real capacity, swap_bays, fleet;

  template <class Rate, class Count>
  void visit(Rate rate, Count count) {
    rate("arrival_rate", arrival_rate);
    rate("swap_rate", swap_rate);
    rate("charge_rate", charge_rate);
    rate("abandon_rate", abandon_rate);
    count("capacity", capacity);
    count("swap_bays", swap_bays);
    count("fleet", fleet);
  }
};

// A NaN residual marks a failed solve.
template <class Number>
struct Metrics {
  Number blocking, abandonment, loss, availability, throughput, mean_evs, mean_wait, residual;
  Number p_enough, p_busy, mean_full, mean_depleted;

  // The first kind needs only the first kFlows rewards.
  template <class OfFlows, class OfStocks>
  void visit(OfFlows of_flows, OfStocks of_stocks) const {
    of_flows("blocking", blocking);
    of_flows("abandonment", abandonment);
    of_flows("loss", loss);
    of_flows("availability", availability);
    of_flows("throughput", throughput);
    of_flows("mean_evs", mean_evs);
    of_flows("mean_wait", mean_wait);
    of_flows("residual", residual);
    of_stocks("p_enough", p_enough);
    of_stocks("p_busy", p_busy);
    of_stocks("mean_full", mean_full);
    of_stocks("mean_depleted", mean_depleted);
  }
};

// The chain, in units of time that make λ = 1. A state is n EVs on site and b full batteries.
template <class Number>
class Chain {
 public:
  using Real = RealOf<Number>;
  using Mask = MaskOf<Number>;

  // What is summed over the states. A solver fills in kLevel and kDepth; see solvers/climb.h.
  enum Reward { kBlocked, kAdmitted, kWaiting, kServing, kBusy, kLevel, kDepth, kEnough, kRewards };
  static constexpr int kFlows = kBusy;  // The rewards that the metrics of flows need.
  using Results = Metrics<Number>;
  using Sums = Several<Number, kRewards>;

  explicit Chain(const Station<Number>& station)
      : arrival_(station.arrival_rate),
        per_arrival_(reciprocal(arrival_)),
        swap_(station.swap_rate * per_arrival_),
        charge_(station.charge_rate * per_arrival_),
        abandon_(station.abandon_rate * per_arrival_),
        capacity_(station.capacity),
        bays_(station.swap_bays),
        fleet_(min(station.fleet, all_of<Real>(kEndlessFleet))),
        per_fleet_(1 / fleet_) {}

  // The rates.

  Real demand(Real n) const { return (fleet_ - n) * per_fleet_; }
  Real arrivals(Real n) const { return where(n < capacity_, demand(n), Real{}); }
  Real serving(Real n, Real b) const { return min(n, min(b, bays_)); }
  Number swaps(Real n, Real b) const { return swap_ * serving(n, b); }
  Number charges(Real depleted, Real chargers) const { return charge_ * min(depleted, chargers); }
  Number abandonments(Real n, Real b) const { return abandon_ * (n - serving(n, b)); }
  Mask has_abandonments() const { return value(abandon_) > 0; }

  // The rewards.

  Several<Real, kRewards> rewards(Real n, Real b, Mask is_busy) const {
    // Not demand − arrivals: a fused multiply-add would leave its rounding error there, and not 0.
    const Real blocked = where(n < capacity_, Real{}, demand(n)), served = serving(n, b);
    const Real one = all_of<Real>(1), zero{};
    const Real busy = where(is_busy, one, zero), enough = where(b >= min(n, bays_), one, zero);
    return {blocked, arrivals(n), n - served, served, busy, zero, zero, enough};
  }

  // The weights that turn the sums of the first rewards into the sum of the probabilities.
  Several<Real, 4> mass_weights() const {
    return {all_of<Real>(1), all_of<Real>(1), per_fleet_, per_fleet_};
  }

  Number mass(const Sums& sums) const {
    const auto weights = mass_weights();
    Number total{};
    UNROLLED (k, int(sizeof weights / sizeof(Real))) total += sums[k] * weights[k];
    return total;
  }

  // `full` and `depleted` are the sums of the two stocks of batteries.
  Metrics<Number> metrics(const Sums& sums, const Number& full, const Number& depleted) const {
    const Number per_mass = reciprocal(mass(sums)), per_admitted = reciprocal(sums[kAdmitted]);
    const Number swapped = swap_ * sums[kServing], left = abandon_ * sums[kWaiting];
    Metrics<Number> found;
    const Number offered = sums[kBlocked] + sums[kAdmitted], per_offered = reciprocal(offered);
    found.availability = offered * per_mass;
    found.blocking = sums[kBlocked] * per_offered;
    found.abandonment = left * per_offered;
    found.loss = found.blocking + found.abandonment;
    found.throughput = swapped * per_mass * arrival_;
    found.mean_evs = (sums[kWaiting] + sums[kServing]) * per_mass;
    found.mean_wait = sums[kWaiting] * per_admitted * per_arrival_;
    found.residual = from_one(value(swapped + left) * value(per_admitted));
    found.p_enough = sums[kEnough] * per_mass;
    found.p_busy = sums[kBusy] * per_mass;
    found.mean_full = full * per_mass;
    found.mean_depleted = depleted * per_mass;
    return found;
  }

  // The chain as levels. Within one, the phase n moves `forward` or `backward`. Its block `up`, and
  // the block `down` of the level above it, each have one diagonal: kUp or kDown off the main one.

  // The levels that count full batteries: up by a charge, down by a swap.
  struct FullLevel {
    static constexpr int kUp = 0, kDown = -1, kColumns = kRewards;
    const Chain& chain;
    Real b, chargers, depleted;

    Number forward(int n) const { return chain.arrivals(all_of<Real>(n)); }
    Number backward(int n) const { return chain.abandonments(all_of<Real>(n), b); }
    Number up(int) const { return chain.charges(depleted, chargers); }
    Number down(int n) const { return chain.swaps(all_of<Real>(n), b + 1); }
    auto rewards(int n) const { return chain.rewards(all_of<Real>(n), b, depleted >= chargers); }
  };

  // The levels that count depleted ones, while each has a charger and no bay lacks a full one.
  struct DepletedLevel {
    static constexpr int kUp = -1, kDown = 0, kColumns = kEnough;
    const Chain& chain;
    Real j;

    Number forward(int n) const { return chain.arrivals(all_of<Real>(n)); }
    Number backward(int n) const { return chain.abandonments(all_of<Real>(n), chain.bays_); }
    Number up(int n) const { return chain.swaps(all_of<Real>(n), chain.bays_); }
    Number down(int) const { return chain.charges(j + 1, j + 1); }
    auto rewards(int n) const { return chain.rewards(all_of<Real>(n), chain.bays_, Mask{}); }
  };

  // The same levels for any j, also where the chargers are too few. Below j = 0 they are empty.
  struct AmpleDepletedLevel : DepletedLevel {
    Real chargers;

    Number down(int) const { return this->chain.charges(max(this->j + 1, Real{}), chargers); }
    auto rewards(int n) const {
      auto row = this->chain.rewards(all_of<Real>(n), this->chain.bays_, this->j >= chargers);
      row[kEnough] = Real{};  // See `complete_depleted`.
      return row;
    }
  };

  AmpleDepletedLevel ample_depleted_level(Real j, Real chargers) const {
    return {{*this, j}, chargers};
  }
  FullLevel full_level(Real b, Real chargers, Real batteries) const {
    return {*this, b, chargers, batteries - b};
  }
  DepletedLevel depleted_level(Real j) const { return {*this, j}; }
  // Fill in the sums that the depleted levels do not carry, since they are the same in each state.
  void complete_depleted(Sums& sums) const { sums[kEnough] = mass(sums); }

  // From this b on, the rates within a level no longer depend on b.
  Real ample() const { return bays_; }
  // Such a level with every charger at work.
  FullLevel ample_level(Real chargers) const { return {*this, bays_, chargers, chargers}; }

  // The metrics with unlimited batteries, from the `sums` over the levels of the stock that
  // settles, and over the `queue` that never lacks a battery. With neither mode, it is critical.
  Metrics<Number> limits(Sums sums, const Sums& queue, Mask charging, Mask swapping, Real chargers,
                         Real infinity) const {
    const Number one = all_of<Real>(1), endless = infinity;
    const Number per_mass = reciprocal(mass(sums)), per_queue = reciprocal(mass(queue));
    // Batteries go round as fast as the slower of the chargers and the bays allow.
    const Number serving = where(charging, charges(chargers, chargers) * reciprocal(swap_),
                                 queue[kServing] * per_queue);
    const Real residual = max(value(metrics(sums, one, one).residual),
                              abs(value(sums[kServing] * per_mass) / value(serving) - 1));
    UNROLLED (k, kRewards) sums[k] = sums[k] * per_mass;
    UNROLLED (k, kFlows) sums[k] = where(charging, sums[k], queue[k] * per_queue);
    sums[kServing] = serving;
    Metrics<Number> found = metrics(sums, one, one);
    found.p_enough = where(charging, sums[kEnough], one);
    found.p_busy = where(swapping, sums[kBusy], one);
    found.mean_full = where(charging, sums[kLevel], endless);
    found.mean_depleted = where(swapping, sums[kLevel], endless);
    const Real failed = infinity - infinity;
    found.residual =
        where(charging || swapping, where(value(sums[kLevel]) >= 0, residual, failed), Real{});
    return found;
  }

 private:
  // A fused multiply-add would give this digits below a ratio's last. They are noise, which a store
  // cannot compress, so they are rounded away.
  static Real from_one(Real ratio) { return (abs(ratio - 1) + 1) - 1; }

  // A power of two, so that the demand is exactly 1 with any number of EVs on site.
  static constexpr double kEndlessFleet = 0x1p100;

  Number arrival_, per_arrival_, swap_, charge_, abandon_;
  Real capacity_, bays_, fleet_, per_fleet_;
};

}  // namespace sweep
