{{/* Cut short, to leave room for "-dashboard". */}}
{{- define "ringway.name" -}}
{{- $name := ternary .Release.Name (printf "%s-ringway" .Release.Name) (contains "ringway" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 53 | trimSuffix "-" -}}
{{- end }}

{{/* Unlike other names, a Service's has no dot and starts with a letter. With "svc-" and "-admin" it fills 63. */}}
{{- define "ringway.serviceName" -}}
{{- $name := include "ringway.name" . | replace "." "-" -}}
{{- if regexMatch "^[0-9]" $name }}svc-{{ end }}{{ $name -}}
{{- end }}

{{/* A version may hold "+" and be of any length, and a label's value may not. */}}
{{- define "ringway.labelValue" -}}
{{- regexReplaceAll "[^A-Za-z0-9_.-]" . "_" | trunc 63 | trimAll "_.-" | quote -}}
{{- end }}

{{- define "ringway.selector" -}}
app.kubernetes.io/name: ringway
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Not for pods: a new chart version alone must not roll them. */}}
{{- define "ringway.labels" -}}
{{ include "ringway.selector" . }}
app.kubernetes.io/version: {{ include "ringway.labelValue" .Chart.AppVersion }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ include "ringway.labelValue" (printf "%s-%s" .Chart.Name .Chart.Version) }}
{{- end }}

{{/* A resource's metadata. Takes "root", and optionally "name", "suffix", "namespace", "labels" and "annotations". */}}
{{- define "ringway.metadata" -}}
metadata:
  name: {{ print (.name | default (include "ringway.name" .root)) (.suffix | default "") | quote }}
  namespace: {{ .namespace | default .root.Release.Namespace | quote }}
  labels:
    {{- merge (include "ringway.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
