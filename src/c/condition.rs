//! A condition under which the preprocessor keeps code.
//!
//! Nothing is known of the configuration, so this tells only what cannot be: `#if 0`, two arms
//! that rule each other out, or a kernel release that a `LINUX_VERSION_CODE` test excludes.

use crate::release::Release;
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Constant(bool),
    /// `LINUX_VERSION_CODE >= code`
    Since(Release),
    /// A test that has one value wherever it is spelled the same, such as `defined(X)`.
    Test(Arc<str>),
    Unknown,
    Not(Arc<Self>),
    All(Arc<[Self]>),
}

impl Condition {
    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => Arc::unwrap_or_clone(inner),
            other => Self::Not(Arc::new(other)),
        }
    }

    /// Whether no configuration has this code.
    pub fn never_holds(&self) -> bool {
        self.oldest_release(Release::new(0, 0, 0)).is_none()
    }

    /// Whether no configuration has both.
    pub fn excludes(&self, other: &Self) -> bool {
        Self::All([self.clone(), other.clone()].into()).never_holds()
    }

    /// The first release, from `oldest` on, for which the code may be compiled.
    pub fn oldest_release(&self, oldest: Release) -> Option<Release> {
        let (mut releases, mut facts) = (smallvec![oldest], SmallVec::new());
        self.thresholds(&mut releases);
        self.implied(true, &mut facts);
        let may_hold = |&release: &Release| self.truth(release, &facts) != Some(false);
        releases.retain(|release| *release >= oldest);
        releases.into_iter().filter(may_hold).min()
    }

    fn thresholds(&self, found: &mut SmallVec<[Release; 4]>) {
        match self {
            Self::Since(release) => found.push(*release),
            Self::Not(inner) => inner.thresholds(found),
            Self::All(parts) => parts.iter().for_each(|part| part.thresholds(found)),
            _ => {}
        }
    }

    /// What must be true and false for this to have `truth`.
    fn implied<'c>(&'c self, truth: bool, facts: &mut SmallVec<[(&'c Self, bool); 16]>) {
        match self {
            Self::Not(inner) => inner.implied(!truth, facts),
            Self::All(parts) if truth => parts.iter().for_each(|part| part.implied(true, facts)),
            Self::Test(_) => facts.push((self, truth)),
            _ => {}
        }
    }

    fn truth(&self, release: Release, facts: &[(&Self, bool)]) -> Option<bool> {
        match self {
            Self::Constant(truth) => Some(*truth),
            Self::Since(first) => Some(release >= *first),
            Self::Test(_) => facts.iter().find(|fact| fact.0 == self).map(|fact| fact.1),
            Self::Unknown => None,
            Self::Not(inner) => inner.truth(release, facts).map(|truth| !truth),
            Self::All(parts) => {
                let mut all = Some(true);
                for truth in parts.iter().map(|part| part.truth(release, facts)) {
                    match truth {
                        Some(false) => return truth,
                        Some(true) => {}
                        None => all = None,
                    }
                }
                all
            }
        }
    }
}
