package sim

import (
	"bytes"
	"encoding/json"
)

// jsonLine flattens a JSON object into fields, with names such as request.url.
// Decoding into a map would cost several times as much as the replay.
type jsonLine struct{ names []byte }

// jsonList stands for any array, and is told from a string by its address.
var jsonList = []byte("[...]")

// jsonDepth is how deep fields are looked for.
const jsonDepth = 8

func (j *jsonLine) parse(dst []field, text []byte) ([]field, bool) {
	if len(text) == 0 || text[0] != '{' || !json.Valid(text) {
		return dst, false
	}
	j.names = j.names[:0]
	return j.flatten(dst, nil, text, jsonDepth), true
}

// flatten relies on the object being valid.
func (j *jsonLine) flatten(dst []field, prefix, object []byte, depth int) []field {
	for rest := skipJSON(object[1:]); rest[0] != '}'; {
		var name, value []byte
		name, rest = cutJSON(rest)
		value, rest = cutJSON(rest)
		if name = jsonText(name); prefix != nil && len(j.names) < maxLine {
			start := len(j.names)
			j.names = append(append(append(j.names, prefix...), '.'), name...)
			name = j.names[start:]
		}
		switch value[0] {
		case '{':
			if depth > 1 {
				dst = j.flatten(dst, name, value, depth-1)
			}
		case '[':
			dst = append(dst, field{name, jsonList})
		case '"':
			dst = append(dst, field{name, jsonText(value)})
		case 'n':
			dst = append(dst, field{name, nil})
		default:
			dst = append(dst, field{name, value})
		}
	}
	return dst
}

func isJSONGap(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

func skipJSON(text []byte) []byte {
	for isJSONGap(text[0]) {
		text = text[1:]
	}
	return text
}

// cutJSON returns the value that begins text, and what follows the gap after it.
func cutJSON(text []byte) (value, rest []byte) {
	for i, depth := 0, 0; ; i++ {
		switch c := text[i]; {
		case depth == 0 && (c == '}' || isJSONGap(c)):
			return text[:i], skipJSON(text[i:])
		case c == '"':
			i += closingQuote(text[i:])
		case c == '{', c == '[':
			depth++
		case c == '}', c == ']':
			depth--
		}
	}
}

func jsonText(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal(quoted, &text) // It is valid.
	return []byte(text)
}

// closingQuote returns the index of the quote that closes the one at text[0], or -1.
// A backslash escapes the next byte.
func closingQuote(text []byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}
