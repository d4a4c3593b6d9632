//! A member or global that is given another object while references are being counted. The count
//! goes on with that object, which comes with none.
//!
//! ```c
//! atomic_inc(&port->current->refs);
//! rotate(port);
//! atomic_dec(&port->current->refs);
//! ```

use super::body::{Place, Step};
use super::path::Path;
use super::state::{Alias, Count, Held, Mark, State};

impl Path {
    /// A path on some object that is found in `place`, for the same question as `state`.
    pub(super) fn on_other(place: &Place, state: &State) -> Self {
        let mut path = Self::on(
            place,
            Count::Held(Held {
                is_found: true,
                ..Held::default()
            }),
        );
        (path.state.is_counting, path.state.is_found) = (true, true);
        (path.state.watched_put, path.facts.is_guess) = (state.watched_put, true);
        path
    }

    /// `later` are the paths that have come back from a call.
    pub(super) fn replaced_by_callee(&self, later: &[Self]) -> Vec<Self> {
        self.replaced(|alias| later.iter().any(|path| !path.state.aliases.contains(alias)))
    }

    /// Two owners that have the object in the same member may be one.
    pub(super) fn replaced_by_store(&self, to: &Place) -> Vec<Self> {
        let name = |place: &Place| place.last_name().map(|(name, _)| name);
        let has_object = || {
            self.state
                .has(&to.clone().then(&[Step::Deref]), Mark::Object)
        };
        self.replaced(|alias| {
            name(&alias.place).is_some_and(|it| name(to) == Some(it))
                && alias.place.below(to).is_none()
                && has_object()
        })
    }

    fn replaced(&self, is_lost: impl Fn(&Alias) -> bool) -> Vec<Self> {
        let state = &self.state;
        if !state.is_counting || !matches!(state.count, Count::Held(_) | Count::Unset) {
            return Vec::new();
        }
        let is_named = |alias: &&Alias| {
            alias.mark == Mark::Object && !alias.place.steps.contains(&Step::Entry)
        };
        state
            .aliases
            .iter()
            .filter(is_named)
            .filter(|it| is_lost(it))
            .map(|alias| Self::on_other(&alias.place, state))
            .collect()
    }
}
