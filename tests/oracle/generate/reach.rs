//! Ways to run the same statements from further away. Each returns what to write in their place.

use super::writer::{Row, Writer, replace_word};

type Way = fn(&mut Writer, &str) -> String;

const WAYS: &[(&str, Way)] = &[
    ("helper", Writer::helper),
    ("helper", Writer::helper),
    ("deep", deep),
    ("macro", by_macro),
    ("alias", by_alias),
    ("table", by_table),
    ("callback", by_callback),
    ("twin", |writer, body| writer.twins(body, body)),
];

/// Each leaves the object in `p`.
#[rustfmt::skip]
const ALIASES: &[Row] = &[
    ("copied", "$T *p = o;"),
    ("reassigned", "$T *p = NULL; p = o;"),
    ("swapped", "$T *p = NULL; swap(p, o);"),
    ("nulled", "$T *q = o, *p; o = NULL; p = q; q = NULL;"),
    ("void", "void *cookie = o; $T *p = cookie;"),
    ("member", "int *mode = &o->mode; $T *p = container_of(mode, $T, mode);"),
];

impl Writer {
    /// `body` must not declare, return or assign to `o`.
    pub fn reach(&mut self, body: &str) -> String {
        let mut text = self.expand(body);
        while self.chance(22) {
            let way = self.pick("via", WAYS);
            text = way(self, &text);
        }
        text
    }

    /// Runs `on` or `off`, by the configuration.
    pub fn twins(&mut self, on: &str, off: &str) -> String {
        if self.chance(50) {
            return self.helper(&format!("#ifdef $CONFIG\n{on} #else\n{off} #endif\n"));
        }
        let name = self.function_name();
        let head = format!("static void {name}($T *o)");
        let (on, off) = (
            self.function_text(&head, on),
            self.function_text(&head, off),
        );
        self.item(&format!("#if defined($CONFIG)\n{on}\n#else\n{off}\n#endif"));
        format!("{name}(o);")
    }

    /// Runs one of `bodies`, by the ops table that `$setup` gives the object.
    pub fn by_ops(&mut self, bodies: &[&str]) -> String {
        let member = self.any(&["release", "free", "destroy", "last", "notify"]);
        self.item(&format!("struct @ops {{\n\tvoid (*{member})($T *o);\n}};"));
        for (index, body) in bodies.iter().enumerate() {
            let target = self.function("void ", "$T *o", body);
            let table = self.data_name("ops");
            self.item(&format!(
                "static const struct @ops {table} = {{ .{member} = {target} }};"
            ));
            let condition = if index == 0 { "" } else { "if (arg & 2) " };
            self.append("setup", &format!("{condition}o->ops = &{table};"));
        }
        format!("o->ops->{member}(o);")
    }

    /// Defines a work function on the object's `member`, and returns its name.
    pub fn worker(&mut self, member: &str, body: &str) -> String {
        let body = format!("$T *o = container_of(item, $T, {member}); {body}");
        self.function("void ", "struct work_struct *item", &body)
    }

    /// Runs `body` at once, or later without holding a reference.
    pub fn now_or_later(&mut self, body: &str) -> String {
        let ways: &[(&str, Way)] = &[
            ("now", Writer::reach),
            ("now", Writer::reach),
            ("work", Writer::by_work),
            ("rcu", by_rcu),
        ];
        self.pick("when", ways)(self, body)
    }

    pub fn by_work(&mut self, body: &str) -> String {
        let worker = self.worker("last_work", body);
        let init = format!("INIT_WORK(&o->last_work, {worker});");
        self.append("setup", &init);
        "schedule_work(&o->last_work);".to_owned()
    }
}

fn by_rcu(writer: &mut Writer, body: &str) -> String {
    let body = format!("$T *o = container_of(head, $T, rcu); {body}");
    let callback = writer.function("void ", "struct rcu_head *head", &body);
    format!("call_rcu(&o->rcu, {callback});")
}

fn deep(writer: &mut Writer, body: &str) -> String {
    let depth = if writer.chance(4) {
        40
    } else {
        writer.rng.usize(3..=6)
    };
    (0..depth).fold(body.to_owned(), |call, _| writer.helper(&call))
}

fn by_macro(writer: &mut Writer, body: &str) -> String {
    let name = writer.function_name();
    let body = replace_word(body.trim(), "o", "(x)").replace("((x))", "(x)");
    match body
        .strip_suffix(';')
        .filter(|call| !call.contains(';') && !call.starts_with("if"))
    {
        Some(call) => writer.item(&format!("#define {name}(x) {call}")),
        None => writer.item(&format!("#define {name}(x) do {{ {body} }} while (0)")),
    }
    format!("{name}(o);")
}

fn by_alias(writer: &mut Writer, body: &str) -> String {
    let alias = writer.pick("alias", ALIASES);
    writer.helper(&format!("{alias} {}", replace_word(body, "o", "p")))
}

fn by_table(writer: &mut Writer, body: &str) -> String {
    let target = writer.function("void ", "$T *o", body);
    let table = writer.data_name("hooks");
    writer.item(&format!("struct {table} {{\n\tvoid (*run)($T *o);\n}};"));
    writer.item(&format!(
        "static const struct {table} {table} = {{ .run = {target} }};"
    ));
    format!("{table}.run(o);")
}

fn by_callback(writer: &mut Writer, body: &str) -> String {
    let target = writer.function("void ", "$T *o", body);
    let caller = writer.function("void ", "$T *o, void (*action)($T *)", "action(o);");
    format!("{caller}(o, {target});")
}
