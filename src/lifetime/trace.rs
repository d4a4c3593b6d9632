//! Puts a path into words.

use super::body::At;
use super::path::{Note, Trail};
use super::solver::{End, Solver};
use super::zero::{Fault, Problem};
use crate::judge::{Proof, Trace};
use crate::model::HazardCode;

impl Solver<'_> {
    pub(super) fn trace(&self, code: HazardCode, at: At, message: String, trail: &Trail) -> Trace {
        let mut trace = Trace::new(code, self.code.locate(at), message);
        // Tests that the analysis takes to be independent often are not.
        const MOST_TURNS: u8 = 3;
        trace.is_supposed = trail.turns > MOST_TURNS && code != HazardCode::DecToZero;
        for &(step, note) in &trail.steps {
            let location = self.code.locate(step);
            let is_repeated = trace
                .steps
                .last()
                .is_some_and(|last| last.location == location);
            if location != trace.location && !is_repeated {
                trace = trace.step(location, self.say(step, note));
            }
        }
        trace
    }

    fn say(&self, at: At, note: Note) -> String {
        let name = || self.code.describe(at);
        match note {
            Note::Created => "the object is made, with no count".into(),
            Note::Reset => "its count is wiped".into(),
            Note::LastPut => "the last put".into(),
            Note::OnlyReference => "its only reference is dropped".into(),
            Note::Called => format!("it goes to {}()", name()),
            Note::Returned => format!("{}() returns", name()),
            Note::Stored | Note::Shared => "it is stored".into(),
            Note::Taken | Note::Found => "it is found here".into(),
            Note::Unlisted => "only now is it taken off this list".into(),
            Note::Withdrawn => "only now is it closed to other code".into(),
            Note::Deferred => format!("{}() runs a handler on it", name()),
            Note::Woke => "a waiter is woken".into(),
            Note::Waited | Note::Drained => "this wait ends, or gives up".into(),
            Note::Read => "the count is read".into(),
            Note::Tested | Note::Tried => "the count is tested for 0".into(),
            Note::Freed => "the object is freed".into(),
            Note::Supposed => "a caller gives the object".into(),
            Note::Unpinned => "from here on, its owner may drop its reference".into(),
            Note::Unlocked => "the lock is dropped, so others can find it".into(),
            Note::Started => format!("{}() lets other code run, which can find it", name()),
            Note::Generic => format!("it goes to {}(), which does not know its type", name()),
            Note::Unseen(function, _) => format!(
                "it goes to {}(), whose body is not in the tree",
                self.code.describe(function)
            ),
            Note::Unresolved => {
                "it goes to a function pointer whose values are not all known".into()
            }
            Note::Branch(truth) => format!("this is {truth}"),
        }
    }

    /// Says where the analysis stopped, and what would let it go on.
    pub(super) fn stopped(&self, code: HazardCode, fault: &Fault, when: &str) -> Proof {
        let ending = &fault.ending;
        let (message, advice) = match (fault.problem, ending.end) {
            (Problem::Readers(name), _) => {
                let word = self.code.describe(name.at);
                let message = format!(
                    "the object is reached through `{word}` {when}, and not all the code that reads that could be followed"
                );
                return Proof::Unknown(self.trace(code, name.at, message, &ending.path.trail));
            }
            (_, End::Unseen(name)) => (
                format!(
                    "{}() is called {when}, and nothing is known of what it does with the object",
                    self.code.describe(name)
                ),
                Some(self.row_advice(name, 0, "nothing", "neither keeps the object nor makes one")),
            ),
            (_, End::Unresolved) => (
                format!("this call, {when}, is through a pointer whose values are not all known"),
                None,
            ),
            (_, End::Obscured) => (
                format!("the object's address goes where it cannot be followed, {when}"),
                None,
            ),
            (_, End::Unreadable) => (format!("this code, {when}, could not be read"), None),
            _ => (format!("the analysis reached its limit here, {when}"), None),
        };
        let trace = self.trace(code, ending.at, message, &ending.path.trail);
        Proof::Unknown(Trace { advice, ..trace })
    }

    /// The row that would tell the analysis what an unseen function does.
    pub(super) fn row_advice(
        &self,
        function: At,
        argument: usize,
        effect: &str,
        meaning: &str,
    ) -> String {
        let name = self.code.describe(function);
        let argument = match argument {
            0 => String::new(),
            index => format!("\nargument = {}", index + 1),
        };
        format!(
            "if {name}() {meaning}, say so in refshift.toml:\n[[function]]\nname = \"{name}\"\ndoes = \"{effect}\"{argument}"
        )
    }
}
