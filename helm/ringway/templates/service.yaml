apiVersion: v1
kind: Service
{{ include "ringway.metadata" (dict "root" . "name" (include "ringway.serviceName" .) "annotations" .Values.service.annotations) }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.externalTrafficPolicy }}
  externalTrafficPolicy: {{ . }}
  {{- end }}
  {{- with .Values.service.loadBalancerSourceRanges }}
  loadBalancerSourceRanges: {{ toJson . }}
  {{- end }}
  selector:
    {{- include "ringway.selector" . | nindent 4 }}
  ports:
    {{- range $name, $listener := .Values.listeners }}
    {{- if .enabled }}
    - name: {{ $name }}
      port: {{ int .servicePort }}
      targetPort: {{ $name }}
    {{- end }}
    {{- end }}
