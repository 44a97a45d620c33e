# Turns include/nearcast.h into the body of libnearcast(3). The first comment is the description.
# Any other describes the declarations that follow it, or the one on its own line. A line that fits
# no rule is an error, and so is a function with no comment: nothing drops out of the page unnoticed.

function refuse(why) {
	printf "%s:%d: %s\n", FILENAME, FNR, why >"/dev/stderr"
	failed = 1
	exit 1
}

function escape(text) {
	gsub(/\\/, "\\e", text)
	gsub(/-/, "\\-", text)
	return text ~ /^[.']/ ? "\\&" text : text
}

# A line of prose, with `names` in italics.
function prose(text) {
	text = escape(text)
	while (sub(/`/, "\\fI", text))
		sub(/`/, "\\fR", text)
	return text "\n"
}

# Adds a line of a comment to `comment`. One that starts with a tab is code.
function gather(text,    is_code) {
	is_code = sub(/^\t/, "    ", text)
	if (is_code != in_code)
		comment = comment (is_code ? ".EX\n" : ".EE\n")
	in_code = is_code
	gsub(/\t/, "    ", text)
	comment = comment (is_code ? escape(text) "\n" : text == "" ? ".sp\n" : prose(text))
}

function take_comment(    text) {
	text = comment
	comment = ""
	return text
}

# Takes a comment off the end of the line, and returns it.
function take_remark(    text) {
	if (!match($0, /[ \t]*\/\* .* \*\/$/))
		return ""
	text = substr($0, RSTART)
	$0 = substr($0, 1, RSTART - 1)
	gsub(/^[ \t]*\/\* | \*\/$/, "", text)
	return prose(text)
}

function item(kind, declaration) {
	gsub(/[ \t]+/, " ", declaration)
	sub(/^ /, "", declaration)
	return kind "\n\\fB" escape(declaration) "\\fR\n"
}

# Functions with no blank line between them share a comment.
function end_functions() {
	if (!in_functions)
		return
	if (comment == "")
		refuse("the function above has no comment")
	functions = functions take_comment()
	in_functions = 0
}

/^$/ || /^\/\*/ {
	end_functions()
}

/^[ \t]*\/\*$/ {
	in_comment = 1
	next
}

in_comment {
	if (/\*\/$/) {
		in_comment = 0
		if (description == "")
			description = take_comment()
	} else {
		sub(/^[ \t]*\* ?/, "")
		gather($0)
	}
	next
}

/^[ \t]*\/\* .* \*\/$/ {
	comment = take_remark()
	next
}

/^#define NEARCAST_[A-Z_]+ / {
	remark = take_remark()
	constants = constants item(".TP", $2 " = " $3) take_comment() remark
	next
}

/^$/ || /^#/ || /^extern "C" \{$/ || /^\}$/ {
	next
}

/^(struct|enum) nearcast_[a-z_]+ \{$/ {
	types = types ".SS " $1 " " $2 "\n" take_comment()
	in_type = 1
	next
}

in_type && /^\};$/ {
	in_type = 0
	next
}

in_type {
	remark = take_remark()
	if (!/[;,]$/)
		refuse("a member must be on one line")
	if (comment != "")
		types = types ".PP\n" take_comment()
	sub(/[;,]$/, "")
	if (!/ reserved(_[0-9]+)?(\[[0-9]+\])?$/)
		types = types ".RS 2\n" item(".TP 4", $0) remark ".RE\n"
	next
}

# An opaque type. Its comment introduces the functions that follow.
/^struct nearcast_[a-z_]+;$/ {
	if (comment != "")
		functions = functions ".PP\n" take_comment()
	next
}

/^[a-z].*[ *]nearcast_[a-z_0-9]+\(/ {
	prototype = $0
	while (prototype !~ /;$/ && (getline line) > 0)
		prototype = prototype line
	functions = functions item(in_functions ? ".TQ" : ".TP 4", prototype)
	in_functions = 1
	next
}

{
	refuse("this line has no place in the manual page")
}

END {
	if (failed)
		exit 1
	end_functions()
	print ".ad l\n.nr HY 0\n.nh\n.SH SYNOPSIS\n.B #include <nearcast.h>\n.PP"
	print "Compile and link with \\fB" escape("pkg-config --cflags --libs nearcast") "\\fR."
	printf ".SH DESCRIPTION\n%s.SH FUNCTIONS\n%s", description, functions
	printf ".SH TYPES\n%s.SH CONSTANTS\n%s", types, constants
}
