//! An object that its last put marks as free, in a table whose allocator looks for that mark.

use super::follow::Climb;
use super::path::{Note, Value};
use super::resume::resumed;
use super::solver::{End, Ending, Solver};
use super::state::Mark;
use super::zero::Outcome;

impl Solver<'_> {
    /// Whether the object is marked as free in a table, whose allocator tests the mark and then sets
    /// the count. Code that is given the object instead may have had it all along.
    pub(super) fn is_claimed_by_flag(&mut self, from: &Ending, outcome: &mut Outcome) -> bool {
        let Some((flag, value)) = from.path.state.flag.filter(|_| !from.path.state.has_woken)
        else {
            return false;
        };
        let (mut sets, mut is_sound) = (Vec::new(), true);
        let mentions = self.code.mentions(flag, self.effort()).unwrap_or_default();
        for &(position, ref place) in mentions.iter() {
            let body = self.code.body(position.body);
            let point = body.point(position.point);
            if point.op.written().as_ref() == Some(place) {
                continue;
            }
            let mut path = resumed(from).noting(point.at, Note::Found);
            path.state.add(place.clone(), Mark::Object);
            path.facts.set(place.clone(), Value::Number(value));
            path.facts.is_guess = true;
            self.widen(position, &mut path.state);
            let is_given = path
                .state
                .aliases
                .iter()
                .any(|it| body.is_parameter(it.place.root) && it.place.steps.len() == 1);
            for ending in self.follow(position, vec![path], Climb::IfGiven) {
                match ending.end {
                    End::Set(site) if !is_given => sets.push(site),
                    End::Left
                        if !ending
                            .path
                            .state
                            .aliases
                            .iter()
                            .any(|it| it.is_given_back()) => {}
                    End::Freed => {}

                    _ => is_sound = false,
                }
            }
        }
        outcome.sets.extend(sets.iter().flatten());
        outcome.is_claimed |= !sets.is_empty();
        is_sound && !sets.is_empty()
    }
}
