//! The bodies of structs and unions.

use super::declarations::{Word, classify, looks_like_attribute};
use super::{Member, Parser, Place, Record, RecordId, TokenId, Type, Var};
use smallvec::SmallVec;

impl Parser<'_> {
    pub(super) fn tagged_type(&mut self, keyword: &str) -> Type {
        self.skip_attributes();
        let tag = self.peek().is_word().then(|| self.advance());
        if !self.peek().is("{") {
            return tag
                .filter(|_| keyword != "enum")
                .map_or(Type::OtherScalar, Type::Tag);
        }
        if keyword == "enum" {
            self.skip_group();
            return Type::OtherScalar;
        }
        self.record_body(tag, keyword == "union")
    }

    /// The members in the braces at the cursor.
    pub(super) fn record_body(&mut self, tag: Option<TokenId>, is_union: bool) -> Type {
        let close = self.closer();
        self.advance();
        let record = Record {
            tag,
            is_union,
            ..Record::default()
        };
        Type::Record(self.record(record, close))
    }

    fn record(&mut self, mut record: Record, close: usize) -> RecordId {
        let id = self.unit.records.len() as RecordId;
        let outer_place = std::mem::replace(&mut self.place, Place::Member(id));
        if let Place::Member(outer) = outer_place {
            record.outer = Some(outer);
        }
        self.unit.records.push(record);
        while self.at < close {
            let start = self.at;
            self.nested(|parser| parser.members(id));
            if self.at == start {
                self.advance();
            }
        }
        self.move_past(close);
        self.place = outer_place;
        id
    }

    fn members(&mut self, record: RecordId) {
        if !self.peek().is_word() {
            return;
        }
        let is_macro = classify(self.word(self.at)) == Word::Plain
            && self.token(self.at + 1).is("(")
            && !self.token(self.at + 2).is("*");
        let is_lone_word =
            self.token(self.at + 1).is(";") || looks_like_attribute(self.word(self.at));
        if is_macro || is_lone_word {
            self.unit.records[record as usize]
                .macros
                .push(self.at as TokenId);
        }
        if is_macro {
            return self.member_macro(record);
        }
        let specifiers = self.specifiers();
        // `struct { ... } ____cacheline_aligned;` has no name.
        let word = self.word(self.at);
        if word.starts_with("__")
            && word.contains("aligned")
            && self.token(self.at + 1).is(";")
            && matches!(specifiers.ty, Some(Type::Record(_)))
        {
            self.advance();
        }
        if let (true, Some(ty)) = (self.peek().is(";"), specifiers.ty) {
            self.unit.records[record as usize]
                .members
                .push(Member::Anonymous(ty));
        }
        while let Some((var, _)) = self.declarator(&specifiers) {
            let member = Member::Named(self.declare(var));
            self.unit.records[record as usize].members.push(member);
            if self.eat(":") {
                self.assignment();
            }
            if !self.eat(",") {
                break;
            }
        }
    }

    /// `struct_group(name, members)` and its kin, whose members are reached with or without the
    /// name; and `DECLARE_FLEX_ARRAY(type, name)`.
    fn member_macro(&mut self, record: RecordId) {
        self.advance();
        let (open, close) = (self.at, self.closer());
        self.advance();
        let mut members = SmallVec::<[Member; 2]>::new();
        if let Some(semicolon) = (open..close).find(|&at| self.token(at).is(";")) {
            let names: Vec<usize> = (open + 1..semicolon)
                .step_by(2)
                .take_while(|&at| self.token(at + 1).is(","))
                .collect();
            self.at = names.last().map_or(self.at, |last| last + 2);
            let tag = (names.len() > 1).then(|| names[0] as TokenId);
            let group = Type::Record(self.record(
                Record {
                    tag,
                    ..Record::default()
                },
                close,
            ));
            members.push(Member::Anonymous(group));
            members.extend(names.last().map(|&name| {
                Member::Named(self.declare(Var::new(name as TokenId, group, self.place)))
            }));
        } else {
            while self.at < close {
                let start = self.at;
                if self.is_type_name(start) || self.starts_declaration() {
                    let ty = self.specifiers().ty.unwrap_or(Type::Inferred);
                    if !self.peek().is("*") {
                        self.unit.records[record as usize]
                            .given_types
                            .push((ty, start as TokenId));
                    }
                    let var = Var {
                        stars: 1,
                        ..Var::new(close as TokenId - 1, ty, self.place)
                    };
                    members.extend((start == open + 1).then(|| Member::Named(self.declare(var))));
                }
                while self.at < close && !self.eat(",") {
                    self.advance();
                }
            }
        }
        self.unit.records[record as usize].members.extend(members);
        self.move_past(close);
    }
}
