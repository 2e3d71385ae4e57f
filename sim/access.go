package sim

import (
	"bytes"
	"unicode"
)

// accessLine reads the common log format, and those that add to it:
//
//	[vhost] client ident user [time] "method url protocol" status bytes ...
type accessLine struct{ url []byte }

var (
	accessMethods = newOpWords(httpMethods)
	accessNames   = bytes.Fields([]byte("url path client time method size"))
	accessOps     = map[Op][]byte{Get: []byte("get"), Delete: []byte("delete")}
)

func (a *accessLine) parse(dst []field, text []byte) ([]field, bool) {
	stampEnd := bytes.Index(text, []byte(`] "`))
	stampStart := bytes.LastIndexByte(text[:max(0, stampEnd)], '[')
	if stampStart < 1 {
		return dst, false
	}
	who, stamp, text := text[:stampStart], text[stampStart+1:stampEnd], text[stampEnd+len("] "):]
	end := closingQuote(text)
	if end < 0 || !startsWithDigit(stamp) {
		return dst, false
	}
	status, rest, _ := cutWord(trim(text[end+1:]))
	size, _, _ := cutWord(rest)
	if len(status) != 3 || !isUint(status) || !isUint(size) && string(size) != "-" {
		return dst, false
	}
	method, url, _ := bytes.Cut(text[1:end], []byte(" "))
	if i := bytes.LastIndex(url, []byte(" HTTP/")); i >= 0 {
		url = url[:i]
	}
	op, known := accessMethods.find(method)
	if !known || op == noOp || len(url) == 0 || op == Delete && status[0] >= '4' {
		return dst, true // Neither a read nor a change, and so it has no key.
	}
	// Only a whole body tells the entry's size.
	if op != Get || len(method) != len("GET") || string(status) == "304" || string(status) == "206" {
		size = nil
	}
	client, rest, _ := cutWord(who)
	if bytes.Count(who, []byte(" ")) == 4 && isVirtualHost(client) {
		a.url = append(append(a.url[:0], client...), url...)
		url = a.url
		client, _, _ = cutWord(rest)
	}
	path, _, _ := bytes.Cut(url, []byte("?"))
	for i, value := range [...][]byte{url, path, client, stamp, accessOps[op], size} {
		dst = append(dst, field{accessNames[i], value})
	}
	return dst, true
}

// isVirtualHost is true of a name with or without a port, and not of an address or a time.
func isVirtualHost(word []byte) bool {
	name, port, hasPort := bytes.Cut(word, []byte(":"))
	if hasPort {
		return isUint(port) && len(name) > 0
	}
	return bytes.ContainsFunc(name, unicode.IsLetter) && !bytes.HasSuffix(name, []byte(","))
}
