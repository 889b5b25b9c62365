"""The ways in which simulated cars and chargers differ from ideal ones."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Faults:
    """Shares are from 0 to 1, and the same seed gives the same run. AC means charge-only."""

    seed: int = 0
    reading_seconds: float | None = None
    lag_slots: int = 0
    meter_noise_kw: float = 0.0
    whole_percent: bool = False
    min_power_kw: float = 0.0
    ignoring_share: float = 0.0  # Half of these never start, and half charge flat out.
    lost_share: float = 0.0  # A lost reading is gone; a lost plug_in or leave is sent again.
    repeated_share: float = 0.0
    delayed_share: float = 0.0  # Late events overtake one another.
    # The traits of real cars. The pool is told of none but the minimum.
    ac_min_power_kw: float = 0.0
    delay_seconds: float = (
        0.0  # Each car acts on a setpoint after a third of this, up to all of it.
    )
    wake_seconds: float = 0.0  # An AC car starts after power has been on offer for up to this long.
    step_kw: float = 0.0  # An AC car rounds its limit down to whole steps.
    ac_shortfall_share: float = 0.0  # An AC car draws up to this much less than its limit.
    two_way_shortfall_share: float = 0.0
    one_phase_share: float = 0.0  # Of AC cars: these draw a third of that.
    half_rate_share: float = 0.0  # These charge at most at half their stated rating.
    taper: bool = False  # Power falls in a straight line from 80% charge to nothing at 100%.
    charge_reading_seconds: float | None = None  # By default the charge is in every reading.
    vanishing_share: float = 0.0  # These leave without a `leave`.
    # The meters of sites that have other load.
    site_meter_seconds: float | None = None  # By default they are read in every slot.
    site_meter_delay_seconds: float = 0.0
    site_meter_total: bool = False  # They see the cars too, and cannot tell them from the rest.

    @property
    def has_real_cars(self) -> bool:
        """Whether cars fall short of their ratings or setpoints, so that targets need leeway."""
        shortfalls = self.ac_shortfall_share, self.two_way_shortfall_share, self.one_phase_share
        return any((*shortfalls, self.wake_seconds, self.step_kw, self.half_rate_share, self.taper))

    @property
    def has_bad_links(self) -> bool:
        return any((self.lost_share, self.repeated_share, self.delayed_share))


REALISTIC = Faults(
    ac_min_power_kw=1.38,
    delay_seconds=6,
    wake_seconds=45,
    step_kw=0.23,
    ac_shortfall_share=0.10,
    two_way_shortfall_share=0.03,
    one_phase_share=0.08,
    half_rate_share=0.10,
    taper=True,
    reading_seconds=10,
    charge_reading_seconds=60,
    whole_percent=True,
    vanishing_share=0.03,
    site_meter_seconds=2,
    site_meter_delay_seconds=5,
    site_meter_total=True,
)
