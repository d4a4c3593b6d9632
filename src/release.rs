//! A release of Linux, such as 5.10.

use std::fmt;

/// Ordered by age. A missing third number is 0, the first release of its series.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Release {
    pub major: u32,
    pub minor: u32,
    pub patch: u32,
}

impl Release {
    pub const fn new(major: u32, minor: u32, patch: u32) -> Self {
        Self {
            major,
            minor,
            patch,
        }
    }

    /// Also takes what `uname -r` prints, such as `6.1.0-18-amd64`.
    pub fn parse(text: &str) -> Option<Self> {
        let numbers = text
            .trim()
            .trim_start_matches('v')
            .split(['-', '+'])
            .next()?;
        let numbers: Option<Vec<u32>> = numbers.split('.').map(|it| it.parse().ok()).collect();
        match numbers?[..] {
            [major, minor] => Some(Self::new(major, minor, 0)),
            [major, minor, patch] | [major, minor, patch, _] => {
                Some(Self::new(major, minor, patch))
            }
            _ => None,
        }
    }

    /// The release that the top Makefile of a kernel declares.
    pub fn of_makefile(text: &str) -> Option<Self> {
        let number = |variable: &str| {
            let mut assignments = text.lines().filter_map(|line| line.split_once('='));
            let (_, value) = assignments.find(|(name, _)| name.trim() == variable)?;
            value.trim().parse().ok()
        };
        let patch = number("SUBLEVEL").unwrap_or(0);
        Some(Self::new(number("VERSION")?, number("PATCHLEVEL")?, patch))
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)?;
        match self.patch {
            0 => Ok(()),
            patch => write!(f, ".{patch}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_compare_by_number() {
        let releases = ["2.6.32.71", "4.9", "v4.11", "5.4.0-150-generic", "5.10"];
        assert!(releases.map(|it| Release::parse(it).unwrap()).is_sorted());
        assert_eq!(["5", "5.x", ""].map(Release::parse), [None; 3]);
    }
}
