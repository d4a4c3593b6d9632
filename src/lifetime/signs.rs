//! What is known of a number or pointer.

/// The values that a number or pointer may have. An error pointer is negative.
///
/// There is a bit for each number from -1 to [`LARGEST`], which covers most results and states,
/// and one for all those on either side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signs(u16);

const LARGEST: i64 = 12;

impl Signs {
    pub const NONE: Self = Self(0);
    pub const NEGATIVE: Self = Self::between(i64::MIN, -1);
    pub const ZERO: Self = Self::between(0, 0);
    pub const ONE: Self = Self::between(1, 1);
    pub const MANY: Self = Self::between(2, i64::MAX);
    pub const POSITIVE: Self = Self::between(1, i64::MAX);
    pub const NOT_ZERO: Self = Self(!Self::ZERO.0);
    pub const ANY: Self = Self(u16::MAX);
    const LARGE: Self = Self::between(LARGEST + 1, i64::MAX);

    pub fn of(value: i64) -> Self {
        match value > i32::MAX.into() {
            // As an `int` it is negative.
            true => Self::LARGE.or(Self::NEGATIVE),
            false => Self::between(value, value),
        }
    }

    /// Those that have a value in `low..=high`.
    pub const fn between(low: i64, high: i64) -> Self {
        const fn bit(value: i64) -> i64 {
            match value {
                ..-1 => 0,
                -1..=LARGEST => value + 2,
                _ => LARGEST + 3,
            }
        }
        match low <= high {
            true => Self(u16::MAX << bit(low) & u16::MAX >> (bit(i64::MAX) - bit(high))),
            false => Self::NONE,
        }
    }

    /// Whether it stands for just one number.
    pub fn is_exact(self) -> bool {
        self.0.is_power_of_two() && self.may_be(Self::between(-1, LARGEST))
    }

    /// Whether it has some value, and each is among `others`.
    pub fn is_within(self, others: Self) -> bool {
        self != Self::NONE && self.and(others) == self
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The values that are among these once they are unsigned, which makes a negative one large.
    pub fn wrapped(self) -> Self {
        let negative = if self.may_be(Self::LARGE) {
            Self::NEGATIVE
        } else {
            Self::NONE
        };
        self.and(Self::ZERO.or(Self::POSITIVE)).or(negative)
    }

    pub fn plus(self, other: Self) -> Self {
        match (self.may_be(Self::ZERO), other.may_be(Self::ZERO)) {
            _ if self.or(other).may_be(Self::NEGATIVE) => Self::ANY,
            (true, true) => Self::ZERO.or(Self::POSITIVE),
            _ => Self::POSITIVE,
        }
    }

    pub fn may_be(self, other: Self) -> bool {
        self.and(other) != Self::NONE
    }
}

#[cfg(test)]
mod tests {
    use super::Signs;

    #[test]
    fn a_range_has_each_of_its_numbers_and_no_other_small_one() {
        let numbers = || (-20..20).chain([i64::MIN, i32::MAX.into()]);
        for (low, high) in numbers().flat_map(|low| numbers().map(move |high| (low, high))) {
            for value in numbers() {
                let has = Signs::between(low, high).may_be(Signs::of(value));
                match (low..=high).contains(&value) {
                    true => assert!(has, "{value} in {low}..={high}"),
                    false => assert!(!has || !Signs::of(value).is_exact()),
                }
            }
        }
    }
}
